// The alarm list and its log.
import { action, session, signIn } from "./actions.js";
import { call, logTable, make, moment, renew, sign, table } from "./parts.js";

const LOG_MS = 3000, PATH = "api/alarms";
const STATES = { unacknowledged: "Unacknowledged", returned: "Returned, unacknowledged", acknowledged: "Acknowledged" };

function row(alarm) {
  const { key, state } = alarm;
  const words = STATES[state] ?? (state === "shelved" ? `Shelved until ${moment(alarm.shelved_until)}` : `Follows from ${alarm.follows}`);
  const actions = [
    ["unacknowledged", "returned"].includes(state) ? action("Acknowledge", key, PATH, { key }) : null,
    state === "shelved" ? action("Unshelve", key, PATH, { key, shelve: 0 }) : action("Shelve", key, PATH, { key }, "shelve"),
  ];
  const priority = sign(alarm.priority);
  if (state !== "unacknowledged") priority.className = "quiet";
  return [priority, moment(alarm.since), `${alarm.source}: ${alarm.message}`, words, make("span", {}, ...actions)];
}

export function alarmsPage(main) {
  const [door, list, log] = [make("div", "row"), make("div", "stack"), make("div", "stack")];
  let logged = 0;
  main.append(make("div", "panel", door, list, make("div", "row", make("h2", {}, "Log"), make("a", { className: "button", href: "api/log.csv" }, "Download the log")), log));
  return (state) => {
    renew(door, session, () => [make("h2", {}, "Alarms"), action("Acknowledge all", "every alarm", PATH, { key: "all" }) ?? signIn()]);
    renew(list, [state.alarms, session], () => (state.alarms.length ? table(["Priority", "Since", "Alarm", "State", ""], state.alarms.map(row)) : make("p", {}, "None.")));
    if (Date.now() - logged > LOG_MS) {
      logged = Date.now();
      call("api/log").then((events) => renew(log, events, () => logTable(events)), () => {});
    }
  };
}
