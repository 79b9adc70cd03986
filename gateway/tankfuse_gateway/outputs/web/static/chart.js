// Charts of the roll-ups. A line goes through each step's least and greatest value, so that no excursion is lost.
import { degrees } from "./parts.js";

const DASHES = [[], [6, 3], [2, 3], [10, 3, 2, 3]], GREYS = ["#5f6b78", "#7d7466", "#66796f"], ZONES = { hottest: "#a5503f", coldest: "#3f6ea5" };

export function draw(box, options, data) {
  box.chart?.destroy();
  box.chart = new uPlot({ width: box.clientWidth, axes: [{ values: TIME_AXIS, space: 80 }, {}], ...options }, data, box);
  return box.chart;
}

export function drawTank(box, history, tank, small, onZoom) {
  const [own, ...members] = history.sources, half = history.seconds / 2, zones = history.coldest ? ["hottest", "coldest"] : [];
  const twice = (first, second) => history.times.flatMap((_, at) => [first(at), second(at)]);
  const rising = (source, at) => (source.mean[at - 1] ?? -Infinity) <= (source.mean[at + 1] ?? Infinity);
  const line = (source) => twice(...[true, false].map((first) => (at) => source[rising(source, at) === first ? "low" : "high"][at]));
  const edge = (key, side) => twice(...Array(2).fill((at) => (own[key][at] === null ? null : own[key][at] + side * 1.96 * own.sigma[at])));
  const marks = (chart) => {
    const { ctx, bbox } = chart, x = (time) => chart.valToPos(time, "x", true), strip = 5 * devicePixelRatio;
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
    ctx.fillStyle = "#c96a00";
    members.forEach((member, row) => member.aside.forEach((count, at) => {
      const from = x(history.times[at]), top = bbox.top + bbox.height - (row + 1) * strip;
      if (count) ctx.fillRect(from, top, Math.max(x(history.times[at] + 2 * half) - from, 2), strip - 1);
    }));
    ctx.restore();
  };
  const value = (_, celsius) => degrees(celsius), points = { show: false };
  const select = (chart) => chart.select.width > 4 && onZoom(...[0, chart.select.width].map((px) => chart.posToVal(chart.select.left + px, "x")));
  draw(box, {
    height: small ? 150 : 360,
    legend: { show: !small },
    cursor: small ? { show: false } : { drag: { setScale: false } },
    series: [
      { label: "Time", value: "{YYYY}-{MM}-{DD} {HH}:{mm}" },
      ...members.map((_, at) => ({ label: history.names[at + 1].split("/")[1], stroke: GREYS[at % 3], dash: DASHES[at % 4], value, points, show: !zones.length })),
      ...["95% high", "95% low"].map((label) => ({ label, stroke: "#0002", value, points })),
      { label: "tank", stroke: "#000", width: 2, value, points },
      ...zones.map((label) => ({ label, stroke: ZONES[label], width: 1.5, value, points })),
    ],
    bands: [{ series: [members.length + 1, members.length + 2], fill: "#0002" }, ...zones.slice(1).map(() => ({ series: [members.length + 4, members.length + 5], fill: "#5f6b781a" }))],
    hooks: { draw: [marks], setSelect: small ? [] : [select] },
  }, [twice((at) => history.times[at], (at) => history.times[at] + half), ...members.map(line), edge("high", 1), edge("low", -1), line(own),
    ...zones.map((key) => twice(...Array(2).fill((at) => history[key][at])))]);
}
