// One tank, from an hour to a year.
import { action, session, signIn } from "./actions.js";
import { drawTank } from "./chart.js";
import { drawField } from "./field.js";
import { alarmsOf, call, condition, degrees, extremes, figure, logTable, make, reason, renew, table } from "./parts.js";

const SPANS = { Hour: 3600, "12 h": 43200, Day: 86400, Week: 604800, Month: 2678400, Year: 31622400 }, CHART_MS = 15000, FIELD_MS = 2000;
const PATH = "api/maintain", REASONS = 3;

const maintenance = (target, source) => (source.maintenance ? action("End maintenance", target, PATH, { target, seconds: 0 }) : action("Maintenance", target, PATH, { target }, "seconds"));

export function tankPage(main, name) {
  const [head, field, chart, members, episodes] = [make("div"), make("div", "field"), make("div", "chart"), make("div", "stack"), make("div", "stack")];
  const download = make("a", "button", "Download CSV"), note = make("p", "quiet");
  let seconds = SPANS.Hour, until = null, drawn = 0, pictured = 0, tank = null, time = null, turn = 0;
  const show = (span, end = null) => {
    [seconds, until] = [span, end];
    load();
  };
  const buttons = Object.entries(SPANS).map(([label, span]) => make("button", { onclick: () => show(span) }, label));
  const earlier = make("button", { onclick: () => show(seconds, (until ?? tank.now) - seconds / 2) }, "◀ Earlier");
  const later = make("button", { onclick: () => show(seconds, until && until + seconds / 2 < tank.now ? until + seconds / 2 : null) }, "Later ▶");
  const date = make("input", { type: "datetime-local", ariaLabel: "End the chart at", onchange: () => show(seconds, Date.parse(date.value) / 1000 || null) });
  const controls = make("div", "row");
  main.append(make("div", "panel", head, controls, field, make("div", "row", ...buttons, earlier, later, date, download), chart, note, members, make("h3", {}, "Episodes"), episodes));

  async function load() {
    const query = `?tank=${encodeURIComponent(name)}&seconds=${seconds}${until ? `&until=${until}` : ""}`, mine = ++turn;
    [drawn, download.href] = [Date.now(), `api/history.csv${query}`];
    buttons.forEach((button) => (button.ariaPressed = String(!until && SPANS[button.textContent] === seconds)));
    try {
      const [history, events] = await Promise.all([call(`api/history${query}`), call(`api/log?under=${encodeURIComponent(`${name}/`)}${until ? `&before=${new Date(1000 * until).toISOString()}` : ""}`)]);
      if (mine !== turn) return;
      drawTank(chart, history, tank, until ? null : time, false, (from, to) => show(Math.max(to - from, 600), to));
      note.textContent = `Least and greatest of every ${history.seconds < 3600 ? `${history.seconds / 60} min` : `${history.seconds / 3600} h`}. Drag across the chart to zoom. A named bar along the bottom is a probe set aside.`;
      const within = events.filter((event) => Date.parse(event.time) / 1000 >= history.times[0] && (!until || Date.parse(event.time) / 1000 <= until));
      renew(episodes, within, () => (within.length ? logTable(within) : make("p", "quiet", "None in this span.")));
    } catch (error) {
      note.textContent = `No chart: ${error.message}`;
    }
  }

  return (state) => {
    tank = state.tanks.find((each) => each.name === name);
    if (!tank) return renew(head, null, () => make("h2", {}, `The site has no tank ${name}`));
    time = state.time;
    tank.now = Date.parse(state.time) / 1000;
    const limits = ["setpoint", "low", "high"].filter((key) => tank[key] !== null).map((key) => ` · ${key} ${tank[key]} °C`);
    const alarms = alarmsOf(state, tank);
    renew(head, [tank, alarms], () => [make("h2", {}, name), figure(tank), extremes(tank, true), make("p", "quiet", condition(tank, alarms), ...limits), ...alarms.slice(0, REASONS).map(reason)]);
    renew(controls, [session, tank.maintenance], () => (session.token ? maintenance(name, tank) : session.possible ? signIn() : null));
    const extras = (member) => [member.ph != null && `pH ${member.ph.toFixed(2)}`, member.orp != null && `ORP ${member.orp.toFixed(0)} mV`];
    // The buttons are made apart from the values, so that a new value does not take one from under a finger.
    renew(members, [session, tank.members.map((member) => [member.name, member.maintenance])], () => table(["Input", "Now", "State", ""], tank.members.map((member) => {
      const target = `${name}/${member.name}`;
      return [member.name, "—", "", make("span", {}, maintenance(target, member), action("Replaced", target, PATH, { target }))];
    })));
    tank.members.forEach((member, at) => {
      const [, now, words] = members.querySelectorAll("tr")[at + 1].cells;
      [now.textContent, words.textContent] = [degrees(member.celsius), [member.words, ...extras(member)].filter(Boolean).join(", ")];
    });
    if (!tank.depth) renew(field, null, () => []);
    else if (Date.now() - pictured > FIELD_MS) {
      pictured = Date.now();
      call(`api/field?tank=${encodeURIComponent(name)}`).then((picture) => renew(field, picture, () => drawField(picture, tank)), () => renew(field, null, () => []));
    }
    if (Date.now() - drawn > CHART_MS && !(until && drawn)) load();
  };
}
