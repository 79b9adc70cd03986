// Users' names reach the page through textContent only, and never reach the chart library.
"use strict";

const POLL_MS = 1000, TIMEOUT_MS = 4000, TREND_MS = 5000;
const TANK_WORDS = { ok: "✓ OK", degraded: "▲ Degraded", stale: "✕ STALE" };
const SIGNS = { ok: "✓", outlier: "~", silent: "?" };
const cards = new Map();
let lastHeard = null, shownAlarms = null;

const byId = (id) => document.getElementById(id);
const degrees = (celsius) => (celsius === null ? "—" : `${celsius.toFixed(2)} °C`);
const band = (figure) => (figure.sigma === null ? "" : `± ${Math.max(1.96 * figure.sigma, 0.01).toFixed(2)} (95%)`);
const clock = (time) => new Date(time).toLocaleTimeString();
const moment = (time) => new Date(time).toLocaleString([], { dateStyle: "medium", timeStyle: "short" });

function element(tag, text, className = "") {
  return Object.assign(document.createElement(tag), { textContent: text, className });
}

async function get(path) {
  const response = await fetch(path, { cache: "no-store", signal: AbortSignal.timeout(TIMEOUT_MS) });
  if (!response.ok) throw new Error(response.statusText);
  return response.json();
}

function showAlarms(state) {
  const lines = state.alarms.map((alarm) => `${moment(alarm.since)} · ${alarm.source}: ${alarm.message}`);
  if (state.gateway.broker) lines.push(`broker: ${state.gateway.broker}`);
  for (const [port, trouble] of Object.entries(state.gateway.ports)) if (trouble) lines.push(`${port}: ${trouble}`);
  if (lines.join("\n") === shownAlarms) return; // or a screen reader would repeat them every second
  shownAlarms = lines.join("\n");
  const list = element("ul", "");
  list.append(...lines.map((line) => element("li", line)));
  const title = lines.length ? `▲ ${lines.length} active alarm${lines.length > 1 ? "s" : ""}` : "✓ No alarms";
  byId("alarms").className = lines.length ? "active" : "";
  byId("alarms").replaceChildren(element("h2", title), list);
}

function memberRow(member) {
  const row = element("tr", "", member.status in SIGNS ? "" : "bad");
  const extras = [];
  if (member.ph != null) extras.push(`pH ${member.ph.toFixed(2)}`);
  if (member.orp != null) extras.push(`ORP ${member.orp.toFixed(0)} mV`);
  const words = [`${SIGNS[member.status] ?? "✕"} ${member.words}`, ...extras].join(", ");
  row.append(element("th", member.name), element("td", degrees(member.celsius), "value"), element("td", words));
  return row;
}

function showTank(tank) {
  if (!cards.has(tank.name)) {
    const node = byId("tanks").appendChild(byId("tank").content.firstElementChild.cloneNode(true));
    cards.set(tank.name, { node, drawn: 0 });
  }
  const card = cards.get(tank.name);
  const part = (selector) => card.node.querySelector(selector);
  const notes = tank.setpoint === null ? [] : [`Setpoint ${tank.setpoint} °C`];
  if (tank.low !== null) notes.push(`low ${tank.low}`);
  if (tank.high !== null) notes.push(`high ${tank.high}`);
  if (tank.origin === "analyser") notes.push("from the analyser alone");
  card.node.className = tank.status;
  part("h2").textContent = tank.name;
  part(".badge").textContent = TANK_WORDS[tank.status] + (tank.test ? " · TEST DATA" : "") + (tank.maintenance ? " · in maintenance" : "");
  part(".figure strong").textContent = tank.celsius === null ? "No reading" : degrees(tank.celsius);
  part(".band").textContent = band(tank);
  part(".setpoint").textContent = notes.join(" · ");
  part("tbody").replaceChildren(...tank.members.map(memberRow));
  const box = card.node.getBoundingClientRect();
  if (box.bottom > 0 && box.top < 2 * innerHeight && Date.now() - card.drawn > TREND_MS) {
    card.drawn = Date.now();
    drawTrend(part(".chart"), tank).catch(() => (card.drawn = 0));
  }
}

async function drawTrend(chart, tank) {
  const points = await get(`api/trend?tank=${encodeURIComponent(tank.name)}`);
  const known = (point) => point[1] !== null;
  const series = (list, sigmas) => ({
    x: list.map((point) => new Date(1000 * point[0])),
    y: list.map((point) => (known(point) ? point[1] + sigmas * point[2] : null)),
    mode: "lines",
  });
  // The band is one closed outline for each unbroken stretch, so that a gap stays a gap.
  const stretches = [[]];
  for (const point of points) known(point) ? stretches.at(-1).push(point) : stretches.push([]);
  const traces = stretches.filter((list) => list.length).map((list) => {
    const upper = series(list, 1.96), lower = series([...list].reverse(), -1.96);
    return { x: [...upper.x, ...lower.x], y: [...upper.y, ...lower.y], mode: "none", fill: "toself", fillcolor: "#c3d5e6" };
  });
  traces.push({ ...series(points, 0), line: { color: "#14497a", width: 2 } });
  if (tank.setpoint !== null) {
    traces.push({ ...series(points, 0), y: points.map(() => tank.setpoint), line: { color: "#4d5863", width: 1, dash: "dash" } });
  }
  await Plotly.react(chart, traces, {
    margin: { l: 44, r: 12, t: 10, b: 26 }, showlegend: false, paper_bgcolor: "rgba(0,0,0,0)", plot_bgcolor: "rgba(0,0,0,0)",
    xaxis: { type: "date", tickformat: "%H:%M", nticks: 5 }, yaxis: { nticks: 5 },
  }, { staticPlot: true, responsive: true });
}

function show(state) {
  document.title = `${state.site} · tankfuse`;
  byId("site").textContent = state.site;
  const plant = state.plant;
  byId("plant").textContent = plant.celsius === null
    ? "Plant: no reading (STALE)"
    : `Plant ${degrees(plant.celsius)} ${band(plant)}, tanks within ${plant.spread.toFixed(2)} °C`;
  byId("updated").textContent = `Updated ${clock(state.time)}`;
  showAlarms(state);
  state.tanks.forEach(showTank);
  const names = new Set(state.tanks.map((tank) => tank.name));
  for (const [name, card] of cards) {
    if (!names.has(name)) {
      card.node.remove();
      cards.delete(name);
    }
  }
}

async function poll() {
  let live = true;
  try {
    show(await get("api/state"));
    lastHeard = Date.now();
  } catch {
    live = false;
    byId("offline").textContent = `✕ STALE: no answer from the gateway${lastHeard ? ` since ${clock(lastHeard)}` : ""}. Do not rely on these figures.`;
  }
  byId("offline").hidden = live;
  document.body.classList.toggle("offline", !live);
  setTimeout(poll, POLL_MS);
}

poll();
