// The plant at a glance.
import { drawTank } from "./chart.js";
import { alarmsOf, condition, extremes, figure, memberWords, pastLimits, reason } from "./condition.js";
import { degrees, difference, roundDegrees } from "./degrees.js";
import { isPointedAt, make, update } from "./dom.js";
import { call, sign, SIGNS, tankLink, worst } from "./parts.js";

const FEW = 12, CHART_MS = 15000, CHART_SECONDS = 3600;

function gauge(tank) {
  if (tank.low === null || tank.high === null || tank.celsius === null) return null;
  const mark = (tag, celsius) => {
    const node = make(tag);
    node.style.left = `${Math.min(Math.max(15 + (70 * (celsius - tank.low)) / (tank.high - tank.low), 0), 100)}%`;
    return node;
  };
  const warnings = [tank.warn_low, tank.warn_high].filter((limit) => limit !== null).map((limit) => mark("span", limit));
  return make("div", { className: "gauge", title: `Limits ${roundDegrees(tank.low)} to ${roundDegrees(tank.high)}` }, ...warnings, mark("i", tank.celsius));
}

function plantWords({ plant, weighted }) {
  if (!weighted) return "";
  if (plant.celsius === null) return "Plant: no reading (STALE)";
  const spread = plant.tanks > 1 ? `; within ${difference(plant.spread)} of each other` : "";
  return `Plant ${degrees(plant.celsius)}, from ${plant.tanks < plant.of ? "only " : ""}${plant.tanks} of ${plant.of} tanks${spread}`;
}

// A line for each probe that is not simply working, and one for all that are dry.
function memberLines(tank) {
  const isNotable = (member) => (member.maintenance ? member.maintenance !== tank.maintenance : !["ok", "outlier", "dry"].includes(member.status) || member.overdue);
  const dry = tank.empty ? [] : tank.members.filter((member) => member.status === "dry").map((member) => member.name);
  return [...tank.members.filter(isNotable).map((member) => `${member.name}: ${memberWords(member)}`), ...(dry.length ? [`Dry: ${dry.join(", ")}`] : [])];
}

export function plantPage(main) {
  const summary = make("p"), tiles = make("div", "tiles"), known = new Map();
  const filter = make("input", { type: "search", hidden: true, placeholder: "Find a tank", ariaLabel: "Find a tank" });
  main.append(make("div", "row", summary, filter), tiles);
  return (state) => {
    const many = state.tanks.length > FEW, now = Date.parse(state.time) / 1000, steady = isPointedAt(tiles);
    summary.textContent = plantWords(state);
    filter.hidden = !many;
    tiles.classList.toggle("many", many);
    for (const [name, tile] of known) if (!state.tanks.some((tank) => tank.name === name)) known.delete(name) && tile.link.remove();
    for (const tank of state.tanks) {
      if (!known.has(tank.name)) {
        const text = make("div"), chart = make("div"), article = make("article", {}, text, chart);
        known.set(tank.name, { text, chart, article, drawn: 0, link: tiles.appendChild(make("a", { href: tankLink(tank.name) }, article)) });
      }
      const tile = known.get(tank.name), alarms = alarmsOf(state, tank), first = alarms.find((alarm) => alarm.source === tank.name || alarm.priority === "urgent");
      const priorities = [worst(alarms), ...pastLimits(tank).map((limit) => limit.priority)], priority = Object.keys(SIGNS).find((each) => priorities.includes(each));
      tile.article.className = `${tank.empty ? "empty" : tank.status} ${priority ?? ""}`;
      tile.link.hidden = !tank.name.toLowerCase().includes(filter.value.toLowerCase());
      if (!steady) tile.link.style.order = many ? { urgent: -3, high: -2, low: -1 }[priority] ?? 0 : 0; // of many, those in trouble come first
      update(tile.text,
        make("h2", {}, tank.name), figure(tank, state), gauge(tank), !many && extremes(tank, false),
        make("p", "quiet", condition(tank, alarms), !many && tank.setpoint !== null && ` · setpoint ${roundDegrees(tank.setpoint)}`),
        first && !many ? reason(first) : priority && make("p", {}, sign(priority)),
        ...(many ? [] : memberLines(tank).map((words) => make("p", {}, words))));
      if (!many && Date.now() - tile.drawn > CHART_MS) {
        tile.drawn = Date.now();
        call(`api/history?tank=${encodeURIComponent(tank.name)}&only=`).then((history) => drawTank(tile.chart, history, tank, { span: [now - CHART_SECONDS, now] }, now), () => {});
      }
    }
  };
}
