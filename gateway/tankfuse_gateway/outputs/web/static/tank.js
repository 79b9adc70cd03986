// One tank, from an hour to a year.
import { session, signInOrOut } from "./actions.js";
import { drawQuantities, drawTank } from "./chart.js";
import { age, alarmsOf, condition, extremes, figure, LIMITS, memberWords, reason } from "./condition.js";
import { degrees, roundDegrees } from "./degrees.js";
import { make, table, update } from "./dom.js";
import { drawField } from "./field.js";
import { adviceButtons, memberButton, replacedButton, tankButton } from "./maintenance.js";
import { call, logTable, spanWords } from "./parts.js";
import { toolbar } from "./toolbar.js";

const CHART_MS = 15000, FIELD_MS = 2000, REASONS = 3;
const LINKS = { "Download CSV": "api/history.csv", "Download report": "api/report" };

function heading(tank, state) {
  const alarms = alarmsOf(state, tank), isShown = (alarm, at) => at < REASONS || adviceButtons(alarm, state).length;
  const limits = Object.entries({ setpoint: "setpoint", ...LIMITS }).filter(([key]) => tank[key] !== null).map(([key, words]) => ` · ${words} ${roundDegrees(tank[key])}`);
  return [
    make("h2", {}, tank.name), figure(tank, state), extremes(tank, true), make("p", "quiet", condition(tank, alarms) + limits.join("")),
    ...alarms.filter(isShown).map((alarm) => reason(alarm, ...adviceButtons(alarm, state))),
  ];
}

function memberRow(member, tank, state) {
  const extras = [member.ph != null && `pH ${member.ph.toFixed(2)}`, member.orp != null && `ORP ${member.orp.toFixed(0)} mV`];
  return [
    member.name, make("span", "reading", degrees(member.celsius), " ", make("span", "age", age(member, state))),
    [memberWords(member), ...extras].filter(Boolean).join(", "), make("span", {}, memberButton(tank, member), replacedButton(tank, member)),
  ];
}

export function tankPage(main, name) {
  const [head, controls, field, chart, quantities] = [make("div"), make("div", "row"), make("div", "field"), make("div", "chart"), make("div", "quantities")];
  const [note, members, episodes] = [make("p", "quiet"), make("div", "stack members"), make("div", "stack")];
  let drawn = 0, pictured = 0, tank = null, now = Date.now() / 1000, turn = 0;
  const bar = toolbar(name, LINKS, () => now, load);
  main.append(make("div", "panel", head, field, bar.node, chart, quantities, note, members, controls, make("h3", {}, "Episodes"), episodes));

  async function load() {
    const mine = ++turn, before = bar.isLive() ? "" : `&before=${new Date(1000 * bar.view().span[1]).toISOString()}`;
    drawn = Date.now();
    try {
      const [history, events] = await Promise.all([call(`api/history?${bar.query()}`), call(`api/log?under=${encodeURIComponent(`${name}/`)}${before}`)]);
      if (mine !== turn) return;
      const view = bar.view(), shaded = history.fields.some((each) => each.name === "running") ? " Times when it was not running are shaded." : "";
      drawTank(chart, history, tank, view, bar.isLive() ? now : null);
      drawQuantities(quantities, history, tank, view);
      const step = { 60: "minute", 86400: "day" }[history.seconds] ?? spanWords(history.seconds);
      note.textContent = `Least and greatest temperature of every ${step}, in your own time zone. Drag across a chart to zoom. A named bar along the bottom is a probe set aside.${shaded}`;
      const within = events.filter((event) => Date.parse(event.time) / 1000 >= view.span[0]);
      update(episodes, within.length ? logTable(within) : make("p", "quiet", "None in this span."));
    } catch (error) {
      [note.textContent, drawn] = [`No chart: ${error.message}`, 0];
    }
  }

  return (state) => {
    tank = state.tanks.find((each) => each.name === name);
    for (const part of head.parentNode.children) part.hidden = !tank && part !== head;
    if (!tank) return update(head, make("h2", {}, `The site has no tank ${name}`));
    now = Date.parse(state.time) / 1000;
    update(head, ...heading(tank, state));
    update(controls, tankButton(tank), session.possible && signInOrOut());
    update(members, table(["Input", "Reading", "State", ""], tank.members.map((member) => memberRow(member, tank, state)), tank.members.map((member) => `${member.kind}/${member.name}`)));
    if (!tank.depth) update(field);
    else if (Date.now() - pictured > FIELD_MS) {
      pictured = Date.now();
      call(`api/field?tank=${encodeURIComponent(name)}`).then((picture) => tank && update(field, ...drawField(picture, tank, field.clientWidth)), () => update(field));
    }
    if (!drawn || (bar.isLive() && Date.now() - drawn > CHART_MS)) load();
  };
}
