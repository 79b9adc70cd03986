// The plant at a glance.
import { drawTank } from "./chart.js";
import { alarmsOf, beyond, call, condition, degrees, extremes, figure, make, reason, renew, sign, tankLink, worst } from "./parts.js";

const FEW = 12, CHART_MS = 15000;

function gauge(tank) {
  if (tank.low === null || tank.high === null || tank.celsius === null) return null;
  const pointer = make("i");
  pointer.style.left = `${Math.min(Math.max(15 + (70 * (tank.celsius - tank.low)) / (tank.high - tank.low), 0), 100)}%`;
  return make("div", { className: "gauge", title: `Limits ${tank.low} to ${tank.high} °C` }, pointer);
}

export function plantPage(main) {
  const summary = make("p"), tiles = make("div", "tiles"), known = new Map();
  const filter = make("input", { type: "search", hidden: true, placeholder: "Find a tank", ariaLabel: "Find a tank" });
  main.append(make("div", "row", summary, filter), tiles);
  return (state) => {
    const many = state.tanks.length > FEW, plant = state.plant;
    summary.textContent = plant.celsius === null ? "Plant: no reading (STALE)" : `Plant ${degrees(plant.celsius)}, from ${plant.tanks < plant.of ? "only " : ""}${plant.tanks} of ${plant.of} tanks${plant.tanks > 1 ? `; within ${plant.spread.toFixed(2)} °C of each other` : ""}`;
    filter.hidden = !many;
    tiles.classList.toggle("many", many);
    for (const [name, tile] of known) if (!state.tanks.some((tank) => tank.name === name)) known.delete(name) && tile.link.remove();
    for (const tank of state.tanks) {
      if (!known.has(tank.name)) {
        const text = make("div"), chart = make("div"), article = make("article", {}, text, chart);
        known.set(tank.name, { text, chart, article, drawn: 0, link: tiles.appendChild(make("a", { href: tankLink(tank.name) }, article)) });
      }
      const tile = known.get(tank.name), alarms = alarmsOf(state, tank);
      const priority = beyond(tank) ? "urgent" : worst(alarms), first = alarms[0]?.source === tank.name ? alarms[0] : null;
      const aside = tank.members.filter((member) => !["ok", "outlier"].includes(member.status)).map((member) => `${member.name}: ${member.words}`);
      tile.article.className = `${tank.status} ${priority ?? ""}`;
      tile.link.hidden = !tank.name.toLowerCase().includes(filter.value.toLowerCase());
      tile.link.style.order = many ? { urgent: -3, high: -2, low: -1 }[priority] ?? 0 : 0; // of many, those in trouble come first
      renew(tile.text, [tank, priority, alarms], () => [
        make("h2", {}, tank.name), figure(tank), gauge(tank), many ? null : extremes(tank, false),
        make("p", "quiet", condition(tank, alarms), !many && tank.setpoint !== null ? ` · setpoint ${tank.setpoint} °C` : null),
        first && !many ? reason(first) : priority && make("p", {}, sign(priority)),
        ...(many ? [] : aside.map((words) => make("p", {}, words))),
      ]);
      if (!many && Date.now() - tile.drawn > CHART_MS) {
        tile.drawn = Date.now();
        call(`api/history?tank=${encodeURIComponent(tank.name)}&only=`).then((history) => drawTank(tile.chart, history, tank, state.time, true), () => {});
      }
    }
  };
}
