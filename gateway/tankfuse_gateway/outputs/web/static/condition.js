// How a tank and its probes are, in words.
import { asDifference, degrees } from "./degrees.js";
import { make } from "./dom.js";
import { moment, sign, SIGNS, spanWords } from "./parts.js";

const TANK_WORDS = { ok: "OK", degraded: "△ Degraded", stale: "✕ STALE" };
const OLD_SECONDS = 15; // past which a value shows its age, even if it is not overdue
export const LIMITS = { low: "low", warn_low: "low warning", warn_high: "high warning", high: "high" };

// Of a value that is old, and otherwise empty.
export function age(source, state) {
  const seconds = (Date.parse(state.time) - Date.parse(source.time)) / 1000 + (source.age ?? 0);
  return source.celsius !== null && (source.overdue || seconds > OLD_SECONDS) ? `${spanWords(seconds)} ago` : "";
}

export function figure(tank, state) {
  const band = tank.sigma === null ? "" : ` ± ${Math.max(asDifference(1.96 * tank.sigma), 0.01).toFixed(2)} (95%)`, old = age(tank, state);
  const value = tank.celsius !== null ? degrees(tank.celsius) : tank.empty ? "Empty" : "No reading";
  return make("p", "figure", make("strong", {}, value), make("span", "band quiet", band), old && " ", old && make("span", "age", old));
}

// Of a tank whose probes have places; `placed` adds where each extreme is.
export function extremes(tank, placed) {
  if (tank.coldest == null) return null;
  const at = ({ height, angle }) => (placed ? ` (${height} m up${angle === null ? "" : ` at ${angle}°`})` : "");
  const share = tank.within == null ? "" : ` · ${Math.floor(100 * tank.within)}% within limits`;
  return make("p", "extremes", `Coldest ${degrees(tank.coldest)}${at(tank.coldest_at)} · hottest ${degrees(tank.hottest)}${at(tank.hottest_at)}${share}`);
}

// The limits that it is past, each with a priority and words. They go by the figure itself, so that no delay or shelf makes the tank look well.
export function pastLimits(tank) {
  const inForce = tank.running !== false && !tank.maintenance;
  return [["high", "hottest", 1, "above"], ["low", "coldest", -1, "below"]].flatMap(([limit, extreme, side, word]) => {
    const past = (celsius, key) => celsius != null && tank[key] !== null && side * (celsius - tank[key]) > 0;
    const partly = past(tank.celsius, limit) ? "" : "Partly ", outside = past(tank.celsius, limit) || past(tank[extreme], limit);
    if (outside && !inForce) return [{ words: `${partly.toLowerCase()}${word} its limit, which is not in force` }];
    if (outside) return [{ priority: "urgent", words: `■ ${partly}${word.toUpperCase()} its limit` }];
    return inForce && past(tank.celsius, `warn_${limit}`) ? [{ priority: "high", words: `▲ Past its ${limit} warning` }] : [];
  });
}

// A tank's alarms that are up, shelved or not, the most urgent first.
export function alarmsOf(state, tank) {
  const rank = (alarm) => Object.keys(SIGNS).indexOf(alarm.priority);
  return state.alarms.filter((alarm) => alarm.active && alarm.key.startsWith(`${tank.name}/`)).sort((a, b) => rank(a) - rank(b));
}

export const reason = (alarm, ...after) => make("p", { key: alarm.key }, sign(alarm.priority),
  `${alarm.state === "shelved" ? " (shelved)" : ""} ${alarm.source.includes("/") ? `${alarm.source.split("/")[1]}: ` : ""}${alarm.message} `, ...after);

// "OK" is said only when there is nothing else to say.
export function condition(tank, alarms) {
  const limits = pastLimits(tank), alarmed = alarms.some((alarm) => alarm.priority === "urgent" || (alarm.priority === "high" && alarm.source === tank.name));
  const remarks = [
    tank.running === false && `Not running${tank.running_since ? ` since ${moment(tank.running_since)}` : ""}`,
    ...limits.map(({ words }) => words),
    tank.overdue && "△ Its probes are overdue",
    tank.status !== "ok" && !tank.empty && TANK_WORDS[tank.status],
    tank.detail,
  ].filter(Boolean);
  const status = tank.maintenance ? [`In maintenance until ${moment(tank.maintenance)}`] : remarks.length ? remarks : [alarmed ? "In alarm" : TANK_WORDS[tank.status]];
  const level = "level" in tank && (tank.level === null ? "level unknown" : `level ${tank.level.toFixed(2)} m`);
  const notes = [tank.disputed && "DISPUTED: it cannot be told which probes are right", tank.test && "TEST DATA", tank.origin === "analyser" && "analyser alone", level];
  return [...status, ...notes].filter(Boolean).join(" · ");
}

export const memberWords = (member) => (member.maintenance ? `in maintenance until ${moment(member.maintenance)}` : member.words);
