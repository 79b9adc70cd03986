// The span of time that a tank's charts show. It is kept in the page's address, so a reload or a link shows the same.
import { make } from "./dom.js";

const SPANS = { Hour: 3600, "12 h": 43200, Day: 86400, Week: 604800, Month: 2678400, Year: 31622400 };
const LONGEST = 10 * SPANS.Year, LATEST = 1e10; // that the gateway takes
const asLocal = (seconds) => new Date(1000 * seconds - 60000 * new Date(1000 * seconds).getTimezoneOffset()).toISOString().slice(0, 16);

// `links` has a route for each further button's label; each is given the query of what is shown. `present` gives the gateway's time.
export function toolbar(tank, links, present, onChange) {
  const [page, asked] = location.hash.split("?"), given = (key, most) => Math.min(Math.max(Number(new URLSearchParams(asked).get(key)) || 0, 0), most);
  let seconds = given("seconds", LONGEST) || SPANS.Hour, until = given("until", LATEST - 1) || null;

  const span = () => new URLSearchParams({ seconds, ...(until && { until }) });
  const query = () => `tank=${encodeURIComponent(tank)}&${span()}&zone=${encodeURIComponent(Intl.DateTimeFormat().resolvedOptions().timeZone)}`;
  const button = (label, onclick) => make("button", { onclick }, label);
  const spans = Object.entries(SPANS).map(([label, length]) => button(label, () => show(length, until)));
  const step = (side) => show(seconds, (until ?? present()) + (side * seconds) / 2), live = button("Now", () => show(seconds, null));
  const date = make("input", { type: "datetime-local", ariaLabel: "End the chart at", onchange: () => show(seconds, Date.parse(date.value) / 1000) });
  const anchors = Object.keys(links).map((label) => make("a", "button", label));

  function mark() {
    for (const each of spans) each.ariaPressed = String(SPANS[each.textContent] === seconds);
    for (const anchor of anchors) anchor.href = `${links[anchor.textContent]}?${query()}`;
    live.ariaPressed = String(!until);
    if (document.activeElement !== date) date.value = until ? asLocal(until) : "";
  }

  function show(length, end) {
    [seconds, until] = [Math.max(Math.round(length), 1), end > 0 && end < present() ? Math.round(end) : null];
    history.replaceState(null, "", `${page}?${span()}`);
    mark();
    onChange();
  }

  mark();
  return {
    node: make("div", "row", ...spans, button("◀ Earlier", () => step(-1)), button("Later ▶", () => step(1)), live, date, ...anchors),
    query,
    isLive: () => !until,
    view: () => ({ span: [(until ?? present()) - seconds, until ?? present()], onZoom: (from, to) => show(to - from, to) }),
  };
}
