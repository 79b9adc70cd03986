// A tank's field: its wall unrolled, or the profile along one string. Parts outside the limits are hatched.
import { degrees, make } from "./parts.js";

const WIDTH = Math.min(Math.max(innerWidth - 48, 320), 720), HEIGHT = 300, LEFT = 46, RIGHT = 80, TOP = 14, BOTTOM = 34;
const COLD = [44, 105, 176], PLAIN = [236, 236, 232], HOT = [190, 52, 36], LEAST_SPAN = 1, MOST_NAMED = 20;

function svg(tag, attributes, ...children) {
  const node = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  node.append(...children);
  return node;
}

const label = (x, y, text, anchor = "middle") => svg("text", { x, y, "text-anchor": anchor }, text);
const box = (x, y, width, height, attributes) => svg("rect", { x, y, width, height, ...attributes });
const across = (share) => LEFT + share * (WIDTH - LEFT - RIGHT), down = (share) => HEIGHT - BOTTOM - share * (HEIGHT - TOP - BOTTOM);
const isOutside = (celsius, { low, high }) => (low !== null && celsius < low) || (high !== null && celsius > high);

// The colours reach the limits and the extremes, and are grey at the setpoint.
function scaleOf(values, tank) {
  const known = [...values, tank.low, tank.high].filter((value) => value !== null), least = Math.min(...known), most = Math.max(...known);
  const middle = tank.setpoint ?? (tank.low !== null && tank.high !== null ? (tank.low + tank.high) / 2 : tank.celsius ?? least);
  const low = Math.min(least, middle - LEAST_SPAN), high = Math.max(most, middle + LEAST_SPAN);
  const colour = (celsius) => {
    const [end, share] = celsius < middle ? [COLD, (middle - celsius) / (middle - low)] : [HOT, (celsius - middle) / (high - middle)];
    return `rgb(${PLAIN.map((part, at) => Math.round(part + share * (end[at] - part)))})`;
  };
  return { low, high, colour };
}

function wall({ celsius, heights, angles }, tank, scale) {
  const width = across(1 / angles.length) - LEFT, height = down(0) - down(1 / heights.length);
  const cells = celsius.flatMap((row, up) => row.flatMap((value, round) => {
    const place = [across(round / angles.length), down((up + 1) / heights.length), width, height];
    return [box(...place, { fill: scale.colour(value) }), ...(isOutside(value, tank) ? [box(...place, { class: "outside" })] : [])];
  }));
  const steps = 24, key = Array.from({ length: steps }, (_, at) => {
    const fill = scale.colour(scale.low + ((at + 0.5) / steps) * (scale.high - scale.low));
    return box(across(1) + 14, down((at + 1) / steps), 12, down(0) - down(1 / steps), { fill });
  });
  const ends = [scale.low, scale.high].map((value, end) => label(across(1) + 30, down(end) + 10 * end, `${value.toFixed(1)} °C`, "start"));
  const compass = ["N", "E", "S", "W", "N"].map((name, at) => label(across(at / 4), down(0) + 18, `${name} ${90 * at}°`));
  return [...cells, ...key, ...ends, ...compass];
}

function profile({ celsius, heights, depth }, tank, x) {
  const outside = [[tank.low, across(0)], [tank.high, across(1)]].filter(([limit]) => limit !== null).flatMap(([limit, edge]) => [
    box(Math.min(x(limit), edge), TOP, Math.abs(edge - x(limit)), down(0) - TOP, { class: "beyond" }), label(x(limit), down(0) + 18, `limit ${limit} °C`),
  ]);
  const parts = celsius.map(([value], at) => [x(value), down(heights[at] / depth), isOutside(value, tank)]);
  const marked = parts.filter((part) => part[2]).map(([cx, cy]) => svg("circle", { cx, cy, r: 3, class: "outside" }));
  return [...outside, svg("polyline", { points: parts.map((part) => part.slice(0, 2)).join(" ") }), ...marked];
}

export function drawField(picture, tank) {
  if (!picture.celsius.length) return make("p", "quiet", "No picture of the tank while it has no figure.");
  const around = picture.angles.length > 1, scale = scaleOf(picture.celsius.flat(), tank);
  const x = (celsius) => across(Math.min(Math.max(0.06 + (0.88 * (celsius - scale.low)) / (scale.high - scale.low), 0), 1));
  const implied = (height) => picture.celsius[Math.min(Math.floor((height / picture.depth) * picture.celsius.length), picture.celsius.length - 1)][0];
  const probes = picture.probes.flatMap((probe) => {
    const cx = around ? across((probe.angle ?? 180) / 360) : x(probe.celsius ?? implied(probe.height)), cy = down(probe.height / picture.depth);
    const words = `${probe.name} ${probe.celsius?.toFixed(1) ?? ""}${probe.used ? "" : " not used"}`, right = cx < WIDTH - RIGHT - 100;
    const mark = svg("circle", { cx, cy, r: 4.5, class: probe.used ? "probe" : "probe aside" }, svg("title", {}, `${probe.name}: ${degrees(probe.celsius)}`));
    return picture.probes.length <= MOST_NAMED || !probe.used ? [mark, label(cx + (right ? 8 : -8), cy + 4, words, right ? "start" : "end")] : [mark];
  });
  const hatch = svg("pattern", { id: "hatch", width: 6, height: 6, patternUnits: "userSpaceOnUse", patternTransform: "rotate(45)" }, box(0, 0, 1.5, 6, { fill: "#1c1f22" }));
  const heights = [0, 0.5, 1].map((share) => label(LEFT - 6, down(share) + 4, `${+(share * picture.depth).toFixed(2)} m`, "end"));
  const what = around ? "The wall, unrolled clockwise from north" : "Temperature against height";
  return [
    svg("svg", { viewBox: `0 0 ${WIDTH} ${HEIGHT}`, role: "img", "aria-label": what }, hatch, ...(around ? wall(picture, tank, scale) : profile(picture, tank, x)),
      box(LEFT, TOP, across(1) - LEFT, down(0) - TOP, { class: "frame" }), ...heights, ...probes),
    make("p", "quiet", `${what}.${tank.low === null && tank.high === null ? "" : " Hatched parts are outside the limits."} Between the probes it is an estimate.`),
  ];
}
