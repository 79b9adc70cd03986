// Every probe, worst first.
import { draw } from "./chart.js";
import { call, make, pressing, renew, sign, table, tankLink } from "./parts.js";

const SHOWN = 100, TREND_SECONDS = 90 * 86400, DAY_MS = 86400000;
const HABITS = { offset: ["°C", 2], lag: ["s", 0], noise: ["°C", 3] };

export function probesPage(main) {
  const list = make("div", "stack"), trends = make("div"), note = make("p", "quiet");
  let all = false;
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
    trends.scrollIntoView({ block: "nearest" });
  }

  return (state) => {
    const probes = state.tanks.flatMap((tank) => tank.members.map((member) => {
      const alarm = state.alarms.find((each) => pressing(each) && each.key.startsWith(`${tank.name}/${member.kind}/${member.name}/`));
      const due = member.calibrated && new Date(Date.parse(member.calibrated) + state.calibration_days * DAY_MS).toISOString().slice(0, 10);
      const trouble = 100 * !["ok", "outlier"].includes(member.status) + 10 * Boolean(alarm) + Math.abs(member.offset ?? 0) + (member.noise ?? 0) + (member.lag ?? 0) / 600;
      const habits = Object.entries(HABITS).map(([key, [unit, digits]]) => (member[key] == null ? "—" : `${member[key].toFixed(digits)} ${unit}`));
      const words = member.status === "outlier" && !member.maintenance ? "working" : member.status === "ok" && alarm ? alarm.message : member.words;
      return { tank: tank.name, name: member.name, priority: alarm?.priority, words, habits, due, trouble: Math.round(20 * trouble) };
    })).sort((a, b) => b.trouble - a.trouble), shown = all ? probes : probes.slice(0, SHOWN);
    note.textContent = `${shown.length} of ${probes.length}, worst first. A dash is not yet known.`;
    renew(list, shown, () => table(["Probe", "State", "Offset", "Lag", "Noise", "Calibration due", ""], shown.map((probe) => [
      make("a", { href: tankLink(probe.tank) }, `${probe.tank}/${probe.name}`),
      make("span", {}, probe.priority && sign(probe.priority), " ", probe.words), ...probe.habits, probe.due ?? "—",
      make("button", { onclick: () => showTrends(probe) }, "Trends"),
    ])));
  };
}
