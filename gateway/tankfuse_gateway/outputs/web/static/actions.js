// Signing in and out, and the form that every action goes through: it says what will happen, and asks who, why, and if need be how long.
import { make } from "./dom.js";
import { call, moment } from "./parts.js";

const DAY = 86400;
export const SHELF_LENGTHS = { "15 minutes": 900, "1 hour": 3600, "8 hours": 28800, "1 day": DAY, "7 days": 7 * DAY };
export const MAINTENANCE_LENGTHS = { ...SHELF_LENGTHS, "30 days": 30 * DAY, "90 days": 90 * DAY, "366 days": 366 * DAY };
const NOT_BLANK = { required: true, pattern: ".*\\S.*", title: "Spaces alone will not do" };

export const session = { possible: false, token: null };
export const refreshSession = () => call("api/session").then((now) => Object.assign(session, now), () => {});
const logIn = (password) => call("api/login", { password }).then(({ token }) => (session.token = token));
const passwordInput = () => make("input", { type: "password", placeholder: "Password", ariaLabel: "Password", autocomplete: "current-password" });

export function signInOrOut() {
  if (!session.possible) return make("span", "quiet", "This dashboard can only look.");
  if (session.token) return make("button", { key: "out", onclick: () => call("api/logout", {}).then(refreshSession, () => {}) }, "Sign out");
  const password = passwordInput(), said = make("p", { role: "status" });
  const onsubmit = () => !logIn(password.value).catch((error) => (said.textContent = error.message));
  return make("form", { onsubmit, fixed: true }, password, " ", make("button", {}, "Sign in"), said);
}

// A button, for whoever has signed in. An action with `lengths` sends the chosen one under the key `timed`, and needs a reason.
export function action(label, deed) {
  return session.token ? make("button", { key: label, onclick: () => confirm(deed) }, label) : null;
}

function confirm({ title, effect, path, body, timed, lengths }) {
  const name = make("input", { ...NOT_BLANK, maxLength: 64, value: localStorage.getItem("name") ?? "" });
  const note = make("input", { ...(timed && NOT_BLANK), maxLength: 500 }), said = make("p", { role: "status" }), ends = make("p", "quiet");
  const showEnd = () => (ends.textContent = `It ends by itself at ${moment(Date.now() + 1000 * lengths[length.value])}.`);
  const length = timed && make("select", { onchange: showEnd }, ...Object.keys(lengths).map((words) => make("option", { selected: words === "1 hour" }, words)));
  const password = passwordInput(), again = make("label", {}, "Your session has ended. Password", password);

  async function send() {
    localStorage.setItem("name", name.value.trim());
    try {
      if (again.isConnected) await logIn(password.value).then(() => again.remove());
      await call(path, { ...body, name: name.value, note: note.value, ...(timed && { [timed]: lengths[length.value] }) }, session.token);
      dialog.close();
    } catch (error) {
      said.textContent = error.message;
      await refreshSession();
      if (!session.token) said.before(again);
    }
  }

  const dialog = make("dialog", { onclose: () => dialog.remove() }, make("form", { onsubmit: () => !send() },
    make("h2", {}, title), ...[effect].flat().filter(Boolean).map((line) => make("p", {}, line)), timed && make("label", {}, "For how long", length), timed && ends,
    make("label", {}, "Your name", name), make("label", {}, timed ? "Why" : "Note", note), said,
    make("div", "row", make("button", {}, "Confirm"), make("button", { type: "button", onclick: () => dialog.close() }, "Cancel")),
  ));
  if (timed) showEnd();
  document.body.appendChild(dialog).showModal();
}
