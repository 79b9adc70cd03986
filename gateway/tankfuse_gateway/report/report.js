// uPlot puts its labels in with textContent, so names stay text.
"use strict";

const COLOURS = ["#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#7f3c8d", "#80802b"];
const STRIP = 5; // pixels, for each probe's episodes
const PRINT_WIDTH = 680; // pixels, which fit A4 and Letter

function draw(box, tank) {
  const [figure, sigma, ...probes] = tank.series;
  const degrees = (_, value) => (value == null ? "—" : value.toFixed(2) + tank.unit);
  const shown = (values) => values.map((celsius) => celsius == null ? celsius : tank.scale * celsius + tank.zero);
  const edge = (side) => figure.map((celsius, at) => (celsius === null ? null : celsius + side * 1.96 * sigma[at]));
  const [upper, lower] = tank.range ?? [edge(1), edge(-1)]; // a summary has its range, and a row its band
  const marks = (chart) => {
    const { ctx, bbox } = chart;
    ctx.save();
    ctx.beginPath();
    ctx.rect(bbox.left, bbox.top, bbox.width, bbox.height);
    ctx.clip();
    tank.episodes.forEach((episodes, probe) => {
      ctx.fillStyle = COLOURS[probe % COLOURS.length];
      for (const span of episodes) {
        const [from, to] = span.map((time) => chart.valToPos(time, "x", true)), height = STRIP * devicePixelRatio;
        ctx.fillRect(from, bbox.top + bbox.height - (probe + 1) * height, Math.max(to - from, 3), height - 1);
      }
    });
    ctx.fillStyle = "#b3261e";
    for (const limit of shown(tank.limits)) ctx.fillRect(bbox.left, chart.valToPos(limit, "y", true), bbox.width, 1);
    ctx.restore();
  };
  const bound = (label) => ({ label, stroke: "#0003", value: degrees, points: { show: false } });
  const chart = new uPlot({
    width: box.clientWidth,
    height: 340,
    tzDate: (seconds) => uPlot.tzDate(new Date(1000 * seconds), "Etc/UTC"),
    series: [
      { label: "UTC", value: "{YYYY}-{MM}-{DD} {HH}:{mm}:{ss}" },
      ...tank.names.map((label, at) => ({ label, stroke: COLOURS[at % COLOURS.length] + "b0", value: degrees })),
      bound(tank.range ? "highest" : "95% high"),
      bound(tank.range ? "lowest" : "95% low"),
      { label: "tank", stroke: "#000", width: 1.5, value: degrees },
    ],
    axes: [{ values: TIME_AXIS, space: 80 }, {}],
    bands: [{ series: [probes.length + 1, probes.length + 2], fill: "#00000024" }],
    hooks: { draw: [marks] },
  }, [tank.times, ...[...probes.map(bridged), upper, lower, figure].map(shown)], box);
  new ResizeObserver(() => chart.setSize({ width: box.clientWidth, height: 340 })).observe(box);
  addEventListener("beforeprint", () => chart.batch(() => chart.setSize({ width: PRINT_WIDTH, height: 240 })));
  return chart;
}

// A probe that is logged in turn with others would otherwise be all gaps. uPlot draws across `undefined`.
function bridged(values) {
  const near = (at, side) => [1, 2, 3, 4].some((step) => values[at + side * step] != null);
  return values.map((value, at) => (value === null && near(at, 1) && near(at, -1) ? undefined : value));
}

const boxes = [...document.querySelectorAll(".chart")];
const charts = JSON.parse(document.getElementById("data").textContent).map((tank, at) => draw(boxes[at], tank));
for (const button of document.querySelectorAll("button[data-tank]")) {
  button.onclick = () => {
    const { tank, first, last } = button.dataset, times = charts[tank].data[0];
    const margin = Math.max(0.3 * (last - first), (20 * (times.at(-1) - times[0])) / times.length);
    charts[tank].setScale("x", { min: first - margin, max: Number(last) + margin });
    boxes[tank].scrollIntoView({ block: "center" });
  };
}
