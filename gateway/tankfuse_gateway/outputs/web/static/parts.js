// What the pages share.
import { make, table } from "./dom.js";

export const SIGNS = { urgent: "■ URGENT", high: "▲ High priority", low: "● Low priority" };
const TIMEOUT_MS = 4000;

export const moment = (time) => new Date(time).toLocaleString([], { dateStyle: "medium", timeStyle: "short" });
export const tankLink = (name) => `#/tank/${encodeURIComponent(name)}`;
export const shortened = (name, most) => ([...name].length > most ? `${[...name].slice(0, most / 2 - 1).join("")}…${[...name].slice(-most / 2).join("")}` : name);
export const sign = (priority) => make("span", `sign ${priority}`, SIGNS[priority]);
export const pressing = (alarm) => ["unacknowledged", "acknowledged"].includes(alarm.state);
export const awaitsAcknowledgement = (alarm) => ["unacknowledged", "returned"].includes(alarm.state);
export const worst = (alarms) => Object.keys(SIGNS).find((priority) => alarms.some((a) => pressing(a) && a.priority === priority));

export function spanWords(seconds) {
  const [size, unit] = [[86400, "days"], [3600, "h"], [60, "min"]].find(([each]) => seconds >= 2 * each) ?? [1, "s"];
  return `${Math.round(seconds / size)} ${unit}`;
}

export async function call(path, body, token) {
  const post = body && { method: "POST", body: JSON.stringify(body), headers: { "Content-Type": "application/json", "X-CSRF-Token": token ?? "" } };
  const response = await fetch(path, { cache: "no-store", signal: AbortSignal.timeout(TIMEOUT_MS), ...post });
  const answer = await response.json().catch(() => null);
  if (!response.ok || !answer) throw new Error(answer?.error ?? `the gateway answers ${response.status}`);
  return answer;
}

export const logTable = (events) => table(
  ["When", "Source", "Event", "What", "Who and why"],
  events.map((event) => [moment(event.time), make("span", {}, event.source), event.event, event.message, [event.by, event.note].filter(Boolean).join(": ")]),
  events.map((event) => `${event.time} ${event.key} ${event.event}`),
);
