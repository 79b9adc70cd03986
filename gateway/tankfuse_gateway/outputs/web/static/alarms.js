// The alarm list and its log.
import { action, SHELF_LENGTHS, signInOrOut } from "./actions.js";
import { make, table, update } from "./dom.js";
import { adviceButtons } from "./maintenance.js";
import { awaitsAcknowledgement, call, logTable, moment, sign } from "./parts.js";

const LOG_MS = 3000, PATH = "api/alarms", MOST_NAMED = 8;
const STATES = { unacknowledged: "Unacknowledged", returned: "Returned, unacknowledged", acknowledged: "Acknowledged" };
const wordsOf = (alarm) => `${alarm.source}: ${alarm.message}`;

// Each alarm that has a row, with the suppressed ones that follow from it, directly or through one another.
function folded(alarms) {
  const byKey = new Map(alarms.map((alarm) => [alarm.key, alarm]));
  const rootOf = (alarm) => (alarm.state === "suppressed" && byKey.has(alarm.follows) ? rootOf(byKey.get(alarm.follows)) : alarm);
  const rows = new Map(alarms.filter((alarm) => rootOf(alarm) === alarm).map((alarm) => [alarm, []]));
  for (const alarm of alarms) if (!rows.has(alarm)) rows.get(rootOf(alarm)).push(alarm);
  return [...rows];
}

function row([alarm, followers], plant) {
  const { key, state } = alarm, deed = (verb, more) => action(verb, { title: `${verb} ${key}`, effect: wordsOf(alarm), path: PATH, body: { key }, ...more });
  const words = STATES[state] ?? (state === "shelved" ? `Shelved until ${moment(alarm.shelved_until)}` : `Follows from ${alarm.follows}`);
  const actions = [
    awaitsAcknowledgement(alarm) && deed("Acknowledge"),
    state === "shelved" ? deed("Unshelve", { body: { key, shelve: 0 } }) : deed("Shelve", { timed: "shelve", lengths: SHELF_LENGTHS }),
  ];
  const fold = followers.length && make("details", {}, make("summary", {}, `${followers.length} more ${followers.length > 1 ? "follow" : "follows"} from it`),
    ...followers.map((follower) => make("p", { key: follower.key }, wordsOf(follower))));
  const priority = sign(alarm.priority);
  if (state !== "unacknowledged") priority.className = "quiet";
  return [priority, moment(alarm.since), make("div", {}, `${wordsOf(alarm)} `, ...adviceButtons(alarm, plant), fold), words, make("span", {}, ...actions)];
}

// It takes the alarms as they are listed when it is pressed, and none that rises later.
function acknowledgeAll(alarms) {
  const waiting = alarms.filter(awaitsAcknowledgement), more = waiting.length - MOST_NAMED;
  return waiting.length && action("Acknowledge all", {
    title: `Acknowledge ${waiting.length > 1 ? `these ${waiting.length} alarms` : "this alarm"}`,
    effect: [...waiting.slice(0, MOST_NAMED).map(wordsOf), more > 0 && `and ${more} more`],
    path: PATH,
    body: { key: "all", seen: Object.fromEntries(waiting.map((alarm) => [alarm.key, alarm.since])) },
  });
}

export function alarmsPage(main) {
  const [controls, list, log] = [make("div", "row"), make("div", "stack"), make("div", "stack")];
  let logged = 0;
  main.append(make("div", "panel", controls, list, make("div", "row", make("h2", {}, "Log"), make("a", { className: "button", href: "api/log.csv" }, "Download the log")), log));
  return (state) => {
    const rows = folded(state.alarms);
    update(controls, make("h2", {}, "Alarms"), acknowledgeAll(state.alarms), signInOrOut());
    update(list, rows.length ? table(["Priority", "Since", "Alarm", "State", ""], rows.map((each) => row(each, state)), rows.map(([alarm]) => alarm.key)) : make("p", {}, "None."));
    if (Date.now() - logged > LOG_MS) {
      logged = Date.now();
      call("api/log").then((events) => update(log, logTable(events)), () => {});
    }
  };
}
