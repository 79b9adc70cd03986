// Signing in, and the form that every action goes through: it asks who, why, and if need be how long.
import { call, make } from "./parts.js";

export const LENGTHS = { "15 minutes": 900, "1 hour": 3600, "8 hours": 28800, "1 day": 86400, "7 days": 604800 };
export const session = { possible: false, token: null };
export const refreshSession = () => call("api/session").then((now) => Object.assign(session, now), () => {});

export function signIn() {
  if (!session.possible) return make("span", "quiet", "This dashboard can only look.");
  const password = make("input", { type: "password", placeholder: "Password", ariaLabel: "Password", autocomplete: "current-password" });
  const said = make("p", { role: "status" }), tell = (error) => (said.textContent = error.message);
  const onsubmit = () => !call("api/login", { password: password.value }).then(refreshSession, tell);
  return make("form", { onsubmit }, password, " ", make("button", {}, "Sign in"), said);
}

// A button. `timed` is the key of the body that takes the chosen length; such an action needs a reason too.
export function action(label, subject, path, body, timed) {
  const open = () => {
    const name = make("input", { required: true, maxLength: 64, value: localStorage.getItem("name") ?? "" });
    const note = make("input", { required: Boolean(timed), maxLength: 500 }), said = make("p", { role: "status" });
    const length = make("select", {}, ...Object.keys(LENGTHS).map((words) => make("option", { selected: words === "1 hour" }, words)));
    const onsubmit = () => {
      localStorage.setItem("name", name.value);
      const asked = { ...body, name: name.value, note: note.value, ...(timed && { [timed]: LENGTHS[length.value] }) };
      call(path, asked, session.token).then(() => dialog.close(), (error) => refreshSession(said.textContent = error.message));
      return false;
    };
    const dialog = make("dialog", { onclose: () => dialog.remove() }, make("form", { onsubmit },
      make("h2", {}, `${label}: ${subject}`), timed ? make("label", {}, "For how long", length) : null,
      make("label", {}, "Your name", name), make("label", {}, timed ? "Why" : "Note", note), said,
      make("div", "row", make("button", {}, "Confirm"), make("button", { type: "button", onclick: () => dialog.close() }, "Cancel")),
    ));
    document.body.appendChild(dialog).showModal();
  };
  return session.token ? make("button", { onclick: open }, label) : null;
}
