// The alarm list and its log.
import { call, logTable, make, moment, renew, sign, table } from "./parts.js";

const SHELVE_SECONDS = 8 * 3600, LOG_MS = 3000;
const STATES = { unacknowledged: "Unacknowledged", returned: "Returned, unacknowledged", acknowledged: "Acknowledged" };

export function alarmsPage(main) {
  const [door, list, log] = [make("div", "row"), make("div", "stack"), make("div", "stack")], said = make("p", { role: "status" });
  let session = { possible: false, token: null }, logged = 0;
  main.append(make("div", "panel", door, said, list, make("h3", {}, "Log"), log));
  const attempt = (promise) => promise.then(() => "", (error) => error.message).then(async (words) => {
    said.textContent = words;
    session = await call("api/session");
  });
  const button = (label, body) => make("button", { onclick: () => attempt(call("api/alarms", body, session.token)) }, label);
  attempt(Promise.resolve());

  function signIn() {
    const password = make("input", { type: "password", placeholder: "Password", ariaLabel: "Password", autocomplete: "current-password" });
    const onsubmit = () => !attempt(call("api/login", { password: password.value }));
    return make("form", { onsubmit }, password, " ", make("button", {}, "Sign in"));
  }

  function row(alarm) {
    const { key, state } = alarm;
    const words = STATES[state] ?? (state === "shelved" ? `Shelved until ${moment(alarm.shelved_until)}` : `Follows from ${alarm.follows}`);
    const actions = !session.token ? [] : [
      ["unacknowledged", "returned"].includes(state) ? button("Acknowledge", { key }) : null,
      state === "shelved" ? button("Unshelve", { key, shelve: 0 }) : button("Shelve 8 h", { key, shelve: SHELVE_SECONDS }),
    ];
    const priority = sign(alarm.priority);
    if (state !== "unacknowledged") priority.className = "quiet";
    return [priority, moment(alarm.since), `${alarm.source}: ${alarm.message}`, words, make("span", {}, ...actions)];
  }

  return (state) => {
    renew(door, session, () => [
      make("h2", {}, "Alarms"),
      session.token ? button("Acknowledge all", { key: "all" }) : session.possible ? signIn() : make("span", "quiet", "This dashboard can only look."),
    ]);
    renew(list, [state.alarms, session], () => (state.alarms.length ? table(["Priority", "Since", "Alarm", "State", ""], state.alarms.map(row)) : make("p", {}, "None.")));
    if (Date.now() - logged > LOG_MS) {
      logged = Date.now();
      call("api/log").then((events) => renew(log, events, () => logTable(events)), () => {});
    }
  };
}
