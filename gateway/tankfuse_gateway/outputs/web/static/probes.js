// Every probe, worst first.
import { due, errorsFound, pending, showCalibrations } from "./calibrations.js";
import { age, memberWords } from "./condition.js";
import { asDifference, difference, scale } from "./degrees.js";
import { make, table, update } from "./dom.js";
import { call, pressing, sign, tankLink } from "./parts.js";
import { plot } from "./plot.js";

const SHOWN = 100, TREND_SECONDS = 90 * 86400, RECORDS_MS = 30000;
const TRENDS = { offset: true, lag: false, noise: true }; // whether each is in degrees, or else in seconds

// Each heading, with its cell. A probe is its `tank`, `target`, figure as `member`, `alarm`, and calibrations as `entries`.
const COLUMNS = {
  Probe: ({ tank, target }) => make("a", { href: tankLink(tank.name) }, target),
  State: (probe, state) => make("span", {}, probe.alarm && sign(probe.alarm.priority), ` ${stateWords(probe)}${pending(probe.entries)} `, make("span", "age", age(probe.member, state))),
  Advice: ({ member }) => (member.kind === "probes" ? (member.advice ?? "unknown") + (member.due ? `, by ${member.due}` : "") : "—"),
  Deviation: ({ member }) => difference(member.deviation),
  "Drift a month": ({ member }) => difference(member.drift),
  Offset: ({ member }) => difference(member.offset),
  Lag: ({ member }) => (member.lag == null ? "—" : `${member.lag.toFixed(0)} s`),
  Noise: ({ member }) => difference(member.noise, 3),
  "Errors found": ({ entries }) => errorsFound(entries),
  "Calibration due": ({ member }, state) => ("calibrated" in member ? due(member, state) : "—"),
};

const stateWords = ({ member, alarm }) => (member.status === "ok" && alarm ? alarm.message : memberWords(member));

// Rounded, so that the order does not follow every small change.
function trouble({ member, alarm, entries }) {
  const failed = !["ok", "outlier", "dry"].includes(member.status), flagged = Boolean(alarm || member.reason || member.overdue || pending(entries));
  return Math.round(20 * (100 * failed + 10 * flagged + Math.abs(member.offset ?? 0) + (member.noise ?? 0) + (member.lag ?? 0) / 600));
}

// Its deviation from its peers on each day, between the two lines of the tolerance.
async function showDrift(box, tank, member) {
  const { tolerance, probes } = await call(`api/drift?tank=${encodeURIComponent(tank.name)}`), { trend, reason } = probes[member.name], chart = make("div", "drift");
  box.append(make("h2", {}, "Against its peers"), make("p", "advice", member.reason ?? reason), chart);
  const bound = { label: "tolerance", stroke: "#b3261e", dash: [6, 4], points: { show: false } };
  const series = [{}, { label: "deviation", stroke: "#000", points: { show: true, size: 3 } }, bound, bound];
  const lines = [([, size]) => size, () => tolerance, () => -tolerance].map((of) => trend.map(of).map(asDifference));
  if (trend.length > 1) plot(chart, { title: `deviation and tolerance, ${scale.unit}`, height: 200, legend: { show: false }, series }, [trend.map(([time]) => time), ...lines]);
}

async function showTrends(box, { tank, member, target, entries }) {
  const query = `tank=${encodeURIComponent(tank.name)}&only=${encodeURIComponent(member.name)}&seconds=${TREND_SECONDS}&step=7200`;
  const history = await call(`api/history?${query}`), tiles = make("div", "tiles", ...Object.keys(TRENDS).map(() => make("div")));
  box.replaceChildren(make("h2", {}, `${target}, last 90 days`), tiles);
  Object.entries(TRENDS).forEach(([key, inDegrees], at) => {
    const values = history.sources[0]?.[key] ?? [], series = [{}, { stroke: "#000", spanGaps: true, points: { show: true, size: 3 } }];
    if (values.every((value) => value === null)) return tiles.children[at].append(make("p", "quiet", `Its ${key} is not yet known.`));
    plot(tiles.children[at], { title: `${key}, ${inDegrees ? scale.unit : "s"}`, height: 170, legend: { show: false }, series }, [history.times, inDegrees ? values.map(asDifference) : values]);
  });
  if (member.kind === "probes") await showDrift(box, tank, member);
  showCalibrations(box, target, entries);
  box.scrollIntoView({ block: "nearest" });
}

export function probesPage(main) {
  const list = make("div", "stack"), trends = make("div"), note = make("p", "quiet");
  let all = false, records = {}, asked = -Infinity;
  main.append(make("div", "panel", trends, list, make("div", "row", note, make("button", { onclick: () => (all = !all) }, "All or worst"))));

  return (state) => {
    if (Date.now() - asked > RECORDS_MS) {
      asked = Date.now();
      call("api/calibrations").then((answer) => (records = answer), () => (asked = -Infinity));
    }
    const probes = state.tanks.flatMap((tank) => tank.members.map((member) => {
      const key = `${tank.name}/${member.kind}/${member.name}`, target = `${tank.name}/${member.name}`;
      const probe = { key, target, tank, member, entries: records[key] ?? records[target], alarm: state.alarms.find((each) => pressing(each) && each.key.startsWith(`${key}/`)) };
      return { ...probe, trouble: trouble(probe) };
    })).sort((a, b) => b.trouble - a.trouble), shown = all ? probes : probes.slice(0, SHOWN);
    const row = (probe) => [...Object.values(COLUMNS).map((cell) => cell(probe, state)), make("button", { onclick: () => showTrends(trends, probe) }, "Trends")];
    note.textContent = `${shown.length} of ${probes.length}, worst first. A dash is not yet known.`;
    update(list, table([...Object.keys(COLUMNS), ""], shown.map(row), shown.map((probe) => probe.key)));
  };
}
