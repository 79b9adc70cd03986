// A probe's calibrations and field checks over the years.
import { asDifference, difference, scale } from "./degrees.js";
import { make, table } from "./dom.js";
import { plot } from "./plot.js";

const DAY_MS = 86400000, RECENT = 3;
const signed = (error) => (error == null ? "—" : `${error < 0 ? "-" : "+"}${difference(Math.abs(error))}`);

export function due(member, state) {
  if (!member.calibrated) return "not calibrated";
  const day = new Date(Date.parse(member.calibrated) + state.calibration_days * DAY_MS).toISOString().slice(0, 10);
  return day < state.time.slice(0, 10) ? `OVERDUE since ${day}` : day;
}

export function errorsFound(entries = []) {
  const found = entries.filter((entry) => entry.found !== null).slice(-RECENT);
  return found.map((entry) => `${signed(entry.found)} (${entry.date.slice(0, 7)}${entry.kind === "field check" ? ", in the field" : ""})`).join(", ") || "—";
}

// What the last field check asks for, if nothing has been done since.
export function pending(entries = []) {
  const last = entries.at(-1);
  return ["adjust", "replace"].includes(last?.result) ? `; its field check says: ${last.result}` : "";
}

export function showCalibrations(box, name, entries = []) {
  const chart = make("div"), measured = entries.filter((entry) => entry.found !== null);
  const rows = entries.map((entry) => [entry.date, entry.kind, entry.number, signed(entry.found), signed(entry.left), entry.result]).reverse();
  box.append(make("h2", {}, `${name}, calibrations and field checks`), chart,
    rows.length ? table(["Date", "Kind", "Number", "As found", "As left", "Result"], rows) : make("p", "quiet", "None is on record."));
  if (new Set(measured.map((entry) => entry.date)).size < 2) return;
  const series = [{}, { stroke: "#000", points: { show: true, size: 7 } }];
  plot(chart, { title: `Error as found, ${scale.unit}`, height: 170, legend: { show: false }, series },
    [measured.map((entry) => Date.parse(entry.date) / 1000), measured.map((entry) => asDifference(entry.found))]);
}
