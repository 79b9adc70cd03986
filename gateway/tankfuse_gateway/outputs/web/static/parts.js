// What the pages share. Users' names reach the page as text nodes only.

export const SIGNS = { urgent: "■ URGENT", high: "▲ High priority", low: "● Low priority" };
export const TANK_WORDS = { ok: "OK", degraded: "△ Degraded", stale: "✕ STALE" };
const TIMEOUT_MS = 4000;

export function make(tag, properties = {}, ...children) {
  const node = Object.assign(document.createElement(tag), typeof properties === "string" ? { className: properties } : properties);
  node.append(...children.filter((child) => child != null));
  return node;
}

export const degrees = (celsius) => (celsius == null ? "—" : `${celsius.toFixed(2)} °C`);
export const moment = (time) => new Date(time).toLocaleString([], { dateStyle: "medium", timeStyle: "short" });
export const tankLink = (name) => `#/tank/${encodeURIComponent(name)}`;
export const sign = (priority) => make("span", `sign ${priority}`, SIGNS[priority]);
export const pressing = (alarm) => ["unacknowledged", "acknowledged"].includes(alarm.state);
export const worst = (alarms) => Object.keys(SIGNS).find((priority) => alarms.some((a) => pressing(a) && a.priority === priority));

export function figure(source) {
  const band = source.sigma === null ? "" : ` ± ${Math.max(1.96 * source.sigma, 0.01).toFixed(2)} (95%)`;
  return make("p", "figure", make("strong", {}, source.celsius === null ? "No reading" : degrees(source.celsius)), make("span", "band quiet", band));
}

// Of a tank whose probes have places; `placed` adds where each extreme is.
export function extremes(tank, placed) {
  if (tank.coldest == null) return null;
  const at = ({ height, angle }) => (placed ? ` (${height} m up${angle === null ? "" : ` at ${angle}°`})` : "");
  const share = tank.within === undefined ? "" : ` · ${Math.floor(100 * tank.within)}% within limits`;
  return make("p", "extremes", `Coldest ${degrees(tank.coldest)}${at(tank.coldest_at)} · hottest ${degrees(tank.hottest)}${at(tank.hottest_at)}${share}`);
}

// By the figure itself, so that no delay or shelving makes a tank that is past a limit look well.
export function beyond(tank) {
  const past = (celsius, limit, side) => celsius != null && limit !== null && side * (celsius - limit) > 0;
  const words = [["high", "hottest", 1, "ABOVE"], ["low", "coldest", -1, "BELOW"]].map(([limit, extreme, side, word]) => (
    past(tank.celsius, tank[limit], side) ? `■ ${word} its limit` : past(tank[extreme], tank[limit], side) ? `■ Partly ${word} its limit` : null));
  return words.filter(Boolean).join(" · ");
}

// A tank's alarms that are up, shelved or not, the most urgent first.
export function alarmsOf(state, tank) {
  const rank = (alarm) => Object.keys(SIGNS).indexOf(alarm.priority);
  return state.alarms.filter((alarm) => alarm.active && alarm.key.startsWith(`${tank.name}/`)).sort((a, b) => rank(a) - rank(b));
}

export const reason = (alarm) => make("p", {}, sign(alarm.priority), alarm.state === "shelved" ? " (shelved) " : " ", alarm.source.includes("/") ? `${alarm.source.split("/")[1]}: ` : "", alarm.message);

export function condition(tank, alarms) {
  const limits = beyond(tank), calm = tank.status === "ok" && (limits || alarms.some((alarm) => alarm.priority === "urgent"));
  const status = [limits, calm ? (limits ? "" : "In alarm") : TANK_WORDS[tank.status]].filter(Boolean).join(" · ");
  const words = tank.maintenance ? `In maintenance until ${moment(tank.maintenance)}` : status;
  return words + (tank.disputed ? " · DISPUTED: it cannot be told which probes are right" : "") + (tank.test ? " · TEST DATA" : "") + (tank.origin === "analyser" ? " · analyser alone" : "");
}

export function table(headings, rows) {
  const cell = (content, at) => make("td", /^[-+—\d]/.test(content ?? "") && content.length < 14 ? { className: "value", abbr: headings[at] } : {}, content);
  const head = make("tr", {}, ...headings.map((text) => make("th", {}, text)));
  return make("div", "scroll", make("table", {}, head, ...rows.map((row) => make("tr", {}, ...row.map(cell)))));
}

// Replaces a box's content only when what it shows has changed, so that focus, taps and screen readers are left alone.
export function renew(box, shown, build) {
  const key = JSON.stringify(shown);
  if (box.dataset.shown !== key) box.replaceChildren(...[build()].flat().filter((child) => child != null));
  box.dataset.shown = key;
}

export async function call(path, body, token) {
  const post = body && { method: "POST", body: JSON.stringify(body), headers: { "Content-Type": "application/json", "X-CSRF-Token": token ?? "" } };
  const response = await fetch(path, { cache: "no-store", signal: AbortSignal.timeout(TIMEOUT_MS), ...post });
  const answer = await response.json();
  if (!response.ok) throw new Error(answer.error);
  return answer;
}

export const logTable = (events) => table(
  ["When", "Source", "Event", "What", "Who and why"],
  events.map((event) => [moment(event.time), event.source, event.event, event.message, [event.by, event.note].filter(Boolean).join(": ")]),
);
