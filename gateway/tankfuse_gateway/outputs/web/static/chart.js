// Charts of the roll-ups. A line goes through each step's least and greatest value, so that no excursion is lost.
import { degrees } from "./parts.js";

const DASHES = [[], [6, 3], [2, 3], [10, 3, 2, 3]], INKS = ["#0072b2", "#b35900", "#00805e", "#a8578a", "#6b6b1f", "#7f3c8d", "#3d8fb8"], ZONES = { hottest: "#a5503f", coldest: "#3f6ea5" };

export function draw(box, options, data) {
  box.chart?.destroy();
  box.chart = new uPlot({ width: box.clientWidth, axes: [{ values: TIME_AXIS, space: 80 }, {}], ...options }, data, box);
  return box.chart;
}

// With the present `time`, the tank's line goes on to its present figure.
export function drawTank(box, history, tank, time, small, onZoom) {
  const [own, ...members] = history.sources, half = history.seconds / 2, zones = history.coldest ? ["hottest", "coldest"] : [];
  const twice = (first, second) => history.times.flatMap((_, at) => [first(at), second(at)]);
  const rising = (source, at) => (source.mean[at - 1] ?? -Infinity) <= (source.mean[at + 1] ?? Infinity);
  const line = (source) => twice(...[true, false].map((first) => (at) => source[rising(source, at) === first ? "low" : "high"][at]));
  const edge = (key, side) => twice(...Array(2).fill((at) => (own[key][at] === null ? null : own[key][at] + side * 1.96 * own.sigma[at])));
  const marks = (chart) => {
    const { ctx, bbox } = chart, x = (time) => chart.valToPos(time, "x", true), strip = 20 * devicePixelRatio;
    ctx.save();
    ctx.beginPath();
    ctx.rect(bbox.left, bbox.top, bbox.width, bbox.height);
    ctx.clip();
    ctx.fillStyle = "#1c1f22";
    ctx.font = `${12 * devicePixelRatio}px system-ui`;
    ctx.textAlign = "left";
    for (const key of ["low", "high", "setpoint"].filter((key) => tank[key] !== null)) {
      const y = chart.valToPos(tank[key], "y", true);
      for (let left = bbox.left; left < bbox.left + bbox.width; left += 10) ctx.fillRect(left, y, key === "setpoint" ? 3 : 10, 1);
      if (!small) ctx.fillText(key, bbox.left + 4, y + (key === "high" ? 10 : -8) * devicePixelRatio);
    }
    [...members.entries()].filter(([, member]) => member.aside.some(Boolean)).forEach(([number, member], row) => {
      const top = bbox.top + bbox.height - (row + 1) * strip, words = `${history.names[number + 1].split("/")[1]} set aside`;
      ctx.fillStyle = INKS[number % INKS.length];
      member.aside.forEach((count, at) => count && ctx.fillRect(x(history.times[at]), top + 0.7 * strip, Math.max(x(history.times[at] + 2 * half) - x(history.times[at]), 2), 0.25 * strip));
      ctx.fillText(words, Math.min(x(history.times[member.aside.findIndex(Boolean)]), bbox.left + bbox.width - ctx.measureText(words).width), top + 0.35 * strip);
    });
    ctx.restore();
  };
  const value = (_, celsius) => degrees(celsius), points = { show: false };
  const select = (chart) => chart.select.width > 4 && onZoom(...[0, chart.select.width].map((px) => chart.posToVal(chart.select.left + px, "x")));
  const data = [twice((at) => history.times[at], (at) => history.times[at] + half), ...members.map(line), edge("high", 1), edge("low", -1), line(own),
    ...zones.map((key) => twice(...Array(2).fill((at) => history[key][at])))];
  if (time) {
    const now = Date.parse(time) / 1000, band = (side) => (tank.celsius === null ? null : tank.celsius + side * 1.96 * tank.sigma);
    const present = [now, ...history.names.slice(1).map((name) => tank.members.find((member) => name === `${tank.name}/${member.name}`)?.celsius), band(1), band(-1), tank.celsius, ...zones.map((key) => tank[key])];
    data[0] = data[0].map((each, at) => Math.min(each, now - 0.001 * (data[0].length - at)));
    data.forEach((series, at) => series.push(present[at] ?? null));
  }
  draw(box, {
    height: small ? 150 : 360,
    legend: { show: !small, markers: { fill: (chart, at) => chart.series[at].stroke?.() } },
    cursor: small ? { show: false } : { drag: { setScale: false } },
    series: [
      { label: "Time", value: "{YYYY}-{MM}-{DD} {HH}:{mm}" },
      ...members.map((_, at) => ({ label: history.names[at + 1].split("/")[1], stroke: INKS[at % INKS.length], dash: DASHES[Math.floor(at / INKS.length) % DASHES.length], value, points, show: !zones.length })),
      ...["95% high", "95% low"].map((label) => ({ label, stroke: "#0002", value, points })),
      { label: "tank", stroke: "#000", width: 2, value, points },
      ...zones.map((label) => ({ label, stroke: ZONES[label], width: 1.5, value, points })),
    ],
    bands: [{ series: [members.length + 1, members.length + 2], fill: "#0002" }, ...zones.slice(1).map(() => ({ series: [members.length + 4, members.length + 5], fill: "#5f6b781a" }))],
    hooks: { draw: [marks], setSelect: small ? [] : [select] },
  }, data);
}
