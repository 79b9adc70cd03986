// One uPlot chart in a box. New data go into the chart that is there, which keeps the legend's choices and a drag.

const LEAST_DRAG = 6; // pixels

// `view` is read at each drawing: its `span` of time, `paint` for further marks, `reach` of values to take in, and `onZoom`.
export function plot(box, options, data, view = {}) {
  const shape = JSON.stringify([options.title, options.series.map((series) => series.label)]);
  box.view = view;
  if (box.shape === shape) return box.chart.setData(data);
  const shown = new Map(box.chart?.series.map((series) => [series.label, series.show]));
  box.chart?.destroy();
  box.shape = shape;
  box.chart = new uPlot({
    width: box.clientWidth,
    axes: [{ values: TIME_AXIS, space: 80 }, {}],
    scales: { x: view.span ? { range: () => box.view.span } : {}, y: { range: (_, least, most) => valueRange([least, most, ...box.view.reach ?? []]) } },
    hooks: { draw: [(chart) => box.view.paint?.(chart)] },
    cursor: { drag: { x: false, y: false, setScale: false } },
    ...options,
    series: options.series.map((series) => ({ ...series, show: shown.get(series.label) ?? series.show ?? true })),
  }, data, box);
  if (view.onZoom) zoomByDragging(box.chart, (from, to) => box.view.onZoom(from, to));
}

function valueRange(values) {
  const known = values.filter(Number.isFinite);
  if (!known.length) return [null, null];
  const least = Math.min(...known), most = Math.max(...known), margin = Math.max(0.1 * (most - least), 0.02);
  return [least - margin, most + margin];
}

// uPlot's own dragging is for a mouse only.
function zoomByDragging(chart, onZoom) {
  const over = chart.over, across = (event) => Math.min(Math.max(event.clientX - over.getBoundingClientRect().left, 0), over.clientWidth);
  const mark = (left, width) => chart.setSelect({ left, width, top: 0, height: over.clientHeight }, false);
  let start = null;
  over.classList.add("zooms");
  over.onpointerdown = (event) => {
    start = event.button ? null : across(event);
    over.setPointerCapture(event.pointerId);
  };
  over.onpointermove = (event) => start !== null && mark(Math.min(start, across(event)), Math.abs(across(event) - start));
  over.onpointerup = over.onpointercancel = (event) => {
    const ends = start === null || event.type === "pointercancel" ? [0, 0] : [start, across(event)].sort((a, b) => a - b);
    start = null;
    mark(0, 0);
    if (ends[1] - ends[0] >= LEAST_DRAG) onZoom(...ends.map((pixels) => chart.posToVal(pixels, "x")));
  };
}

export function fitPlots() {
  for (const { parentNode: box } of document.querySelectorAll(".uplot")) box.chart.setSize({ width: box.clientWidth, height: box.chart.height });
}
