// Every probe, worst first.
import { due, errorsFound, pending, showCalibrations } from "./calibrations.js";
import { draw } from "./chart.js";
import { call, make, pressing, renew, sign, table, tankLink } from "./parts.js";

const SHOWN = 100, TREND_SECONDS = 90 * 86400, RECORDS_MS = 30000;
const HABITS = { offset: ["°C", 2], lag: ["s", 0], noise: ["°C", 3] };

export function probesPage(main) {
  const list = make("div", "stack"), trends = make("div"), note = make("p", "quiet");
  let all = false, records = {}, asked = -Infinity;
  main.append(make("div", "panel", trends, list, make("div", "row", note, make("button", { onclick: () => (all = !all) }, "All or worst"))));

  async function showTrends(probe) {
    const query = `tank=${encodeURIComponent(probe.tank)}&only=${encodeURIComponent(probe.name)}&seconds=${TREND_SECONDS}&step=7200`;
    const history = await call(`api/history?${query}`), boxes = Object.keys(HABITS).map(() => make("div"));
    trends.replaceChildren(make("h2", {}, `${probe.tank}/${probe.name}, last 90 days`), make("div", "tiles", ...boxes));
    Object.entries(HABITS).forEach(([key, [unit]], at) => {
      if (history.sources[0][key].every((value) => value === null)) return boxes[at].append(make("p", "quiet", `Its ${key} is not yet known.`));
      const series = [{}, { stroke: "#000", spanGaps: true, points: { show: true, size: 3 } }];
      draw(boxes[at], { title: `${key}, ${unit}`, height: 170, legend: { show: false }, series }, [history.times, history.sources[0][key]]);
    });
    showCalibrations(trends, `${probe.tank}/${probe.name}`, records[`${probe.tank}/${probe.name}`]);
    trends.scrollIntoView({ block: "nearest" });
  }

  return (state) => {
    if (Date.now() - asked > RECORDS_MS) {
      asked = Date.now();
      call("api/calibrations").then((answer) => (records = answer), () => (asked = -Infinity));
    }
    const probes = state.tanks.flatMap((tank) => tank.members.map((member) => {
      const alarm = state.alarms.find((each) => pressing(each) && each.key.startsWith(`${tank.name}/${member.kind}/${member.name}/`));
      const entries = records[`${tank.name}/${member.name}`], todo = pending(entries);
      const calibration = [errorsFound(entries), "calibrated" in member ? due(member, state) : "—"];
      const trouble = 100 * !["ok", "outlier"].includes(member.status) + 10 * Boolean(alarm || todo) + Math.abs(member.offset ?? 0) + (member.noise ?? 0) + (member.lag ?? 0) / 600;
      const habits = Object.entries(HABITS).map(([key, [unit, digits]]) => (member[key] == null ? "—" : `${member[key].toFixed(digits)} ${unit}`));
      const words = member.status === "outlier" && !member.maintenance ? "working" : member.status === "ok" && alarm ? alarm.message : member.words;
      return { tank: tank.name, name: member.name, priority: alarm?.priority, words: words + todo, habits, calibration, trouble: Math.round(20 * trouble) };
    })).sort((a, b) => b.trouble - a.trouble), shown = all ? probes : probes.slice(0, SHOWN);
    note.textContent = `${shown.length} of ${probes.length}, worst first. A dash is not yet known.`;
    renew(list, shown, () => table(["Probe", "State", "Offset", "Lag", "Noise", "Errors found", "Calibration due", ""], shown.map((probe) => [
      make("a", { href: tankLink(probe.tank) }, `${probe.tank}/${probe.name}`),
      make("span", {}, probe.priority && sign(probe.priority), " ", probe.words), ...probe.habits, ...probe.calibration,
      make("button", { onclick: () => showTrends(probe) }, "Trends"),
    ])));
  };
}
