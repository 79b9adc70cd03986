// A tank's charts, from the roll-ups. A temperature's line goes through each step's least and greatest value, so that no excursion is lost.
import { LIMITS } from "./condition.js";
import { onScale, scale } from "./degrees.js";
import { make, update } from "./dom.js";
import { shortened } from "./parts.js";
import { plot } from "./plot.js";

const DASHES = [[], [6, 3], [2, 3], [10, 3, 2, 3]], INKS = ["#0072b2", "#b35900", "#00805e", "#a8578a", "#6b6b1f", "#7f3c8d", "#3d8fb8"], ZONES = { hottest: "#a5503f", coldest: "#3f6ea5" };
const MARK_DASHES = { low: [], high: [], warn_low: [8, 4], warn_high: [8, 4], setpoint: [2, 5] };
const QUANTITIES = { level: ["Level, m", 2], ph: ["pH", 2], orp: ["ORP, mV", 0] }; // each has a chart: its title and decimals
const USUAL_WAITS = 3; // the longest gap that a line bridges
const TIME = { label: "Time", value: "{YYYY}-{MM}-{DD} {HH}:{mm}" }, points = { show: false };
const shortName = (source) => shortened(source.split("/").at(-1), 22);

// The steps in which a slow source merely had nothing to say, while its tank had data. uPlot draws across `undefined`, and breaks a line at null.
function bridged(values, own) {
  const heard = values.flatMap((value, at) => (value === null ? [] : [at])), waits = heard.slice(1).map((at, before) => at - heard[before]);
  const usual = [...waits].sort((a, b) => a - b)[Math.floor((waits.length - 1) / 2)], result = [...values];
  waits.forEach((wait, before) => {
    const gap = [heard[before] + 1, heard[before] + wait];
    if (wait <= USUAL_WAITS * usual && !own.mean.slice(...gap).includes(null)) result.fill(undefined, ...gap);
  });
  return result;
}

// Runs `paint` with the canvas clipped to the plot, and gives it the means to rule a named line.
function onCanvas(chart, paint) {
  const { ctx, bbox } = chart, pixel = devicePixelRatio;
  let lastNamed = Infinity;
  const rule = (value, dashes, words) => {
    const y = Math.round(chart.valToPos(value, "y", true)) + 0.5;
    ctx.setLineDash(dashes.map((length) => length * pixel));
    ctx.stroke(new Path2D(`M${bbox.left} ${y}h${bbox.width}`));
    if (!words || Math.abs(y - lastNamed) < 14 * pixel) return;
    ctx.fillText(words, bbox.left + 4 * pixel, y - 7 * pixel);
    lastNamed = y;
  };
  ctx.save();
  ctx.clip(new Path2D(`M${bbox.left} ${bbox.top}h${bbox.width}v${bbox.height}h${-bbox.width}z`));
  Object.assign(ctx, { fillStyle: "#1c1f22", strokeStyle: "#1c1f22", lineWidth: pixel, font: `${12 * pixel}px system-ui`, textAlign: "left", textBaseline: "middle" });
  paint(rule);
  ctx.restore();
}

// The limits, a fixed setpoint, the times when it was not running, and a bar for each probe that was set aside.
function paintMarks(chart, history, tank, small) {
  const { ctx, bbox } = chart, x = (time) => chart.valToPos(time, "x", true), strip = 20 * devicePixelRatio;
  const field = (name) => history.fields.find((each) => each.name === name);
  const fillSteps = (values, top, height) => values.forEach((value, at) => {
    const left = Math.round(x(history.times[at]));
    if (value) ctx.fillRect(left, top, Math.max(Math.round(x(history.times[at] + history.seconds)) - left, 2), height);
  });
  onCanvas(chart, (rule) => {
    const marks = Object.keys(MARK_DASHES).filter((key) => tank[key] !== null && !field(key)).sort((a, b) => tank[a] - tank[b]);
    for (const key of marks) rule(onScale(tank[key]), MARK_DASHES[key], small ? "" : LIMITS[key] ?? key);
    ctx.fillStyle = "#1c1f2218";
    fillSteps(field("running")?.values.map((share) => share !== null && share < 0.5) ?? [], bbox.top, bbox.height);
    [...history.sources.slice(1).entries()].filter(([, member]) => member.aside.some(Boolean)).forEach(([number, member], row) => {
      const top = bbox.top + bbox.height - (row + 1) * strip, words = `${shortName(history.names[number + 1])} set aside`;
      const left = Math.min(x(history.times[member.aside.findIndex(Boolean)]), bbox.left + bbox.width - ctx.measureText(words).width);
      ctx.fillStyle = INKS[number % INKS.length];
      fillSteps(member.aside, top + 0.7 * strip, 0.25 * strip);
      ctx.fillText(words, Math.max(left, bbox.left), top + 0.35 * strip, bbox.width);
    });
  });
}

// `view` has the `span`, and `onZoom` unless the chart is a tile's. With `now`, each line goes on to its present value, unless that is held from earlier.
export function drawTank(box, history, tank, view, now) {
  const [own, ...members] = history.sources, small = !view.onZoom, zones = history.coldest ? ["hottest", "coldest"] : [];
  const twice = (first, second = first) => history.times.flatMap((_, at) => [first[at], second[at]]);
  const extremesOf = (source) => {
    const rising = (at) => (source.mean[at - 1] ?? -Infinity) <= (source.mean[at + 1] ?? Infinity);
    const half = (first) => source.mean.map((_, at) => source[rising(at) === first ? "low" : "high"][at]);
    return twice(bridged(half(true), own), bridged(half(false), own));
  };
  const fresh = tank.overdue || tank.celsius === null ? {} : tank;
  const edge = (label, key, side) => ({
    label, stroke: "#0002", present: fresh.celsius + side * 1.96 * fresh.sigma,
    values: twice(own[key].map((celsius, at) => (celsius === null ? null : celsius + side * 1.96 * own.sigma[at]))),
  });
  const lines = [
    ...members.map((source, at) => {
      const label = shortName(history.names[at + 1]), member = tank.members.find((each) => `${tank.name}/${each.name}` === history.names[at + 1]);
      const present = member?.age || member?.maintenance ? null : member?.celsius;
      return { label, stroke: INKS[at % INKS.length], dash: DASHES[Math.floor(at / INKS.length) % DASHES.length], show: !zones.length, values: extremesOf(source), present };
    }),
    edge("95% high", "high", 1), edge("95% low", "low", -1),
    ...history.fields.filter((field) => field.name === "setpoint").map((field) => ({ label: "setpoint", stroke: "#1c1f22", dash: [2, 5], values: twice(field.values), present: tank.setpoint })),
    { label: "tank", stroke: "#000", width: 2, values: extremesOf(own), present: fresh.celsius },
    ...zones.map((label) => ({ label, stroke: ZONES[label], width: 1.5, values: twice(history[label]), present: fresh[label] })),
  ];
  const times = twice(history.times, history.times.map((time) => time + history.seconds / 2));
  const data = [
    now ? [...times.map((time, at) => Math.min(time, now - 0.001 * (times.length - at))), now] : times,
    ...lines.map(({ values, present }) => [...values, ...(now ? [Number.isFinite(present) ? present : null] : [])].map(onScale)),
  ];
  const value = (_, shown) => (shown == null ? "—" : `${shown.toFixed(2)} ${scale.unit}`);
  plot(box, {
    height: small ? 150 : 360,
    legend: { show: !small, markers: { fill: (chart, at) => chart.series[at].stroke?.() } },
    ...(small && { cursor: { show: false } }),
    series: [TIME, ...lines.map(({ values, present, ...style }) => ({ ...style, value, points }))],
    bands: [{ series: [members.length + 1, members.length + 2], fill: "#0002" }, ...(zones.length ? [{ series: [lines.length - 1, lines.length], fill: "#5f6b781a" }] : [])],
  }, data, { ...view, reach: small ? [] : [tank.warn_low, tank.warn_high].map(onScale), paint: (chart) => paintMarks(chart, history, tank, small) });
}

// A chart for each of level, pH and ORP that the tank has.
export function drawQuantities(box, history, tank, view) {
  const linesOf = (name) => history.fields.filter((field) => field.name === name).slice(0, name === "level" ? 1 : undefined); // an analyser's level is its tank's
  const names = Object.keys(QUANTITIES).filter((name) => linesOf(name).length);
  update(box, ...names.map((key) => make("div", { key, fixed: true, className: key })));
  names.forEach((name, at) => {
    const [title, digits] = QUANTITIES[name], lines = linesOf(name), limits = tank.ranges[name] ?? [];
    const value = (_, shown) => shown?.toFixed(digits) ?? "—", paint = (chart) => onCanvas(chart, (rule) => limits.forEach((limit, end) => rule(limit, [], end ? "high" : "low")));
    const series = [TIME, ...lines.map((line, number) => ({ label: name === "level" ? name : shortName(line.source), stroke: INKS[number % INKS.length], width: 1.5, value }))];
    const data = [history.times.map((time) => Math.min(time + history.seconds / 2, view.span[1])), ...lines.map((line) => bridged(line.values, history.sources[0]))];
    plot(box.children[at], { title, height: 150, series }, data, { ...view, paint, reach: name === "level" ? [0, tank.depth] : limits });
  });
}
