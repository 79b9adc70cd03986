// A tank's field: its wall unrolled, or the profile along one string. Parts outside the limits are hatched.
import { degrees, onScale, roundDegrees } from "./degrees.js";
import { make } from "./dom.js";
import { shortened } from "./parts.js";

const WIDEST = 900, NARROW = 520, HEIGHT = 320, LEFT = 46, TOP = 18, BOTTOM = 34, KEY_WIDTH = 78, LINE = 14;
const COLD = [44, 105, 176], PLAIN = [236, 236, 232], HOT = [190, 52, 36], LEAST_SPAN = 1, MOST_NAMED = 20;
const ruler = Object.assign(document.createElement("canvas").getContext("2d"), { font: "12px system-ui, sans-serif" });

function svg(tag, attributes, ...children) {
  const node = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  node.append(...children);
  return node;
}

const box = (x, y, width, height, attributes) => svg("rect", { x, y, width, height, ...attributes });
const down = (share) => HEIGHT - BOTTOM - share * (HEIGHT - TOP - BOTTOM);
const isOutside = (celsius, { low, high }) => (low !== null && celsius < low) || (high !== null && celsius > high);

// The picture's width, and its labels. Each goes in the first of its places that is free, or is left out.
class Sheet {
  labels = [];
  #taken = [];

  constructor(width, right) {
    Object.assign(this, { width, across: (share) => LEFT + share * (width - LEFT - right) });
  }

  reserve(left, top, width, height) {
    this.#taken.push({ left, top, right: left + width, bottom: top + height });
  }

  // A place is an x, a y, and the share of the label that lies left of that x.
  label(text, ...places) {
    const width = ruler.measureText(text).width + 2;
    const isFree = ([left, top]) => left >= 0 && left + width <= this.width && top >= 0
      && !this.#taken.some((it) => left < it.right && it.left < left + width && top < it.bottom && it.top < top + LINE);
    const corner = places.map(([x, y, share]) => [x - share * width, y - LINE / 2]).find(isFree);
    if (!corner) return;
    this.reserve(...corner, width, LINE);
    this.labels.push(svg("text", { x: corner[0] + 1, y: corner[1] + 11 }, text));
  }
}

// The colours reach the limits and the extremes, and are grey at the setpoint.
function scaleOf(values, tank) {
  const known = [...values, tank.low, tank.high].filter((value) => value !== null);
  const middle = tank.setpoint ?? (tank.low !== null && tank.high !== null ? (tank.low + tank.high) / 2 : tank.celsius ?? known[0] ?? 0);
  const low = Math.min(...known, middle - LEAST_SPAN), high = Math.max(...known, middle + LEAST_SPAN);
  const colour = (celsius) => {
    const [end, share] = celsius < middle ? [COLD, (middle - celsius) / (middle - low)] : [HOT, (celsius - middle) / (high - middle)];
    return `rgb(${PLAIN.map((part, at) => Math.round(part + share * (end[at] - part)))})`;
  };
  return { low, high, colour };
}

function wall({ celsius, heights, angles }, tank, scale, sheet, y) {
  const { across } = sheet, width = across(1 / angles.length) - LEFT, half = heights[0];
  const cells = celsius.flatMap((row, up) => row.flatMap((value, round) => {
    const place = [across(round / angles.length), y(heights[up] + half), width, y(0) - y(2 * half)];
    return [box(...place, { fill: scale.colour(value) }), ...(isOutside(value, tank) ? [box(...place, { class: "outside" })] : [])];
  }));
  const steps = 24, key = Array.from({ length: steps }, (_, at) => {
    const fill = scale.colour(scale.low + ((at + 0.5) / steps) * (scale.high - scale.low));
    return box(across(1) + 10, down((at + 1) / steps), 12, down(0) - down(1 / steps), { fill });
  });
  sheet.reserve(across(1) + 10, TOP, 12, down(0) - TOP);
  [scale.low, scale.high].forEach((value, end) => sheet.label(degrees(value, 1), [across(1) + 23, down(end), 0]));
  ["N", "E", "S", "W", "N"].forEach((name, at) => sheet.label(sheet.width < NARROW ? name : `${name} ${90 * at}°`, [across(at / 4), down(0) + 16, 0.5]));
  return [...cells, ...key];
}

function profile({ celsius, heights }, tank, x, sheet, y) {
  const outside = [[tank.low, sheet.across(0)], [tank.high, sheet.across(1)]].filter(([limit]) => limit !== null).map(([limit, edge]) => {
    sheet.label(`limit ${roundDegrees(limit)}`, ...[0.5, 1, 0].map((share) => [x(limit), down(0) + 16, share]));
    return box(Math.min(x(limit), edge), TOP, Math.abs(edge - x(limit)), down(0) - TOP, { class: "beyond" });
  });
  const parts = celsius.map(([value], at) => [x(value), y(heights[at]), isOutside(value, tank)]);
  const marked = parts.filter((part) => part[2]).map(([cx, cy]) => svg("circle", { cx, cy, r: 3, class: "outside" }));
  return [...outside, svg("polyline", { points: parts.map((part) => part.slice(0, 2)).join(" ") }), ...marked];
}

// Those that are not used are named first, since there may not be room for all.
function probeMarks(probes, tank, sheet, placeOf) {
  const maintained = new Set(tank.members.filter((member) => member.maintenance).map((member) => member.name));
  const remark = (probe) => (maintained.has(probe.name) ? " maintenance" : probe.dry ? " dry" : probe.used ? "" : " not used");
  for (const [x, y] of probes.map(placeOf)) sheet.reserve(x - 5, y - 5, 10, 10);
  for (const probe of [...probes.filter((each) => !each.used), ...probes.filter((each) => each.used && probes.length <= MOST_NAMED)]) {
    const [x, y] = placeOf(probe), value = probe.celsius === null ? "" : ` ${onScale(probe.celsius).toFixed(1)}`;
    const places = [[x + 7, y, 0], [x - 7, y, 1], ...[0.5, 0, 1].flatMap((share) => [[x, y - 13, share], [x, y + 13, share]])];
    sheet.label(shortened(probe.name, sheet.width < NARROW ? 10 : 24) + value + remark(probe), ...places);
  }
  return probes.map((probe) => {
    const [cx, cy] = placeOf(probe), kind = probe.dry ? " dry" : probe.used ? "" : " aside";
    return svg("circle", { cx, cy, r: 4.5, class: `probe${kind}` }, svg("title", {}, `${probe.name}: ${degrees(probe.celsius)}${remark(probe)}`));
  });
}

export function drawField(picture, tank, room) {
  const { celsius, heights, level, probes } = picture;
  if (!celsius.length && level === null) return [make("p", "quiet", "No picture of the tank while it has no figure.")];
  const around = celsius.length ? picture.angles.length > 1 : probes.some((probe) => probe.angle !== null), scale = scaleOf(celsius.flat(), tank);
  const sheet = new Sheet(Math.min(Math.max(room, 260), WIDEST), around ? KEY_WIDTH : 8), { across } = sheet;
  const top = Math.max(picture.depth, level ?? 0), y = (height) => down(Math.min(height / top, 1));
  const x = (value) => across(Math.min(Math.max(0.06 + (0.88 * (value - scale.low)) / (scale.high - scale.low), 0), 1));
  const implied = (height) => (celsius[heights.findIndex((each) => each >= height)] ?? celsius.at(-1))?.[0] ?? scale.low;

  for (const share of [0, 0.5, 1]) sheet.label(`${+(share * top).toPrecision(3)} m`, [LEFT - 5, down(share), 1]);
  const liquid = around ? wall(picture, tank, scale, sheet, y) : profile(picture, tank, x, sheet, y);
  const marks = probeMarks(probes, tank, sheet, (probe) => [around ? across((probe.angle ?? 180) / 360) : x(probe.celsius ?? implied(probe.height)), y(probe.height)]);
  const surface = level === null ? [] : [box(LEFT, TOP, across(1) - LEFT, y(level) - TOP, { class: "air" }), svg("line", { x1: LEFT, x2: across(1), y1: y(level), y2: y(level), class: "surface" })];
  if (level !== null) sheet.label(`surface ${level.toFixed(2)} m`, ...[-9, 9].flatMap((off) => [1, 0, 0.5].map((share) => [across(share), y(level) + off, share])));
  const hatch = svg("pattern", { id: "hatch", width: 6, height: 6, patternUnits: "userSpaceOnUse", patternTransform: "rotate(45)" }, box(0, 0, 1.5, 6, { fill: "#1c1f22" }));
  const what = around ? "The wall, unrolled clockwise from north" : "Temperature against height";
  return [
    svg("svg", { width: sheet.width, viewBox: `0 0 ${sheet.width} ${HEIGHT}`, role: "img", "aria-label": what }, hatch, svg("g", {}, ...liquid), svg("g", {}, ...surface),
      box(LEFT, TOP, across(1) - LEFT, down(0) - TOP, { class: "frame" }), ...marks, ...sheet.labels),
    make("p", "quiet", `${what}.${tank.low === null && tank.high === null ? "" : " Hatched parts are outside the limits."} Between the probes it is an estimate.`),
  ];
}
