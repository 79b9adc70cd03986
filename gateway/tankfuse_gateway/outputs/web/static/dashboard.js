// The frame around the pages: which one is shown, the alarm banner, and whether the gateway is still there.
import { refreshSession } from "./actions.js";
import { alarmsPage } from "./alarms.js";
import { useDegrees } from "./degrees.js";
import { update } from "./dom.js";
import { awaitsAcknowledgement, call, moment, pressing, sign, worst } from "./parts.js";
import { plantPage } from "./plant.js";
import { fitPlots } from "./plot.js";
import { probesPage } from "./probes.js";
import { tankPage } from "./tank.js";

const POLL_MS = 1000;
const PAGES = { "": plantPage, tank: tankPage, probes: probesPage, alarms: alarmsPage };
const byId = (id) => document.getElementById(id), main = document.querySelector("main");
let showPage = null, last = null;

function route() {
  const [page = "", name = ""] = location.hash.split("?")[0].split("/").slice(1);
  main.replaceChildren();
  scrollTo(0, 0);
  refreshSession();
  showPage = (Object.hasOwn(PAGES, page) ? PAGES[page] : plantPage)(main, decodeURIComponent(name));
  for (const link of document.querySelectorAll("nav a")) link.ariaCurrent = link.hash === `#/${page}` ? "page" : null;
  if (last) showPage(last);
}

function showBanner({ alarms, gateway }) {
  const up = alarms.filter(pressing), unseen = alarms.filter(awaitsAcknowledgement);
  const hasOwnAlarm = (what) => ["store", "clock"].includes(what) || (what.startsWith("broker ") && up.some((alarm) => alarm.key === "broker"));
  const troubles = Object.entries(gateway.troubles).filter(([what]) => !hasOwnAlarm(what)).map(([what, cause]) => `${what}: ${cause}`);
  const priority = worst(up) ?? (troubles.length ? "high" : null), first = up.find((alarm) => alarm.priority === priority);
  const shelved = alarms.filter((alarm) => alarm.state === "shelved"), hidden = shelved.filter((alarm) => alarm.active).length;
  const words = [first && `${first.source}: ${first.message}`, up.length > 1 && `${up.length} active`, unseen.length && `${unseen.length} unacknowledged`, shelved.length && `${shelved.length} shelved${hidden ? ` (${hidden} still active)` : ""}`, ...troubles];
  byId("alarms").className = priority ?? "";
  update(byId("alarms"), priority && sign(priority), ` ${words.filter(Boolean).join(" · ") || "No alarms"}`);
}

async function poll() {
  const state = await call("api/state").catch(() => null), lost = !state || state.stalled;
  byId("offline").hidden = !lost;
  byId("offline").textContent = `✕ STALE: no answer from the gateway${last ? ` since ${moment(last.time)}` : ""}. Do not rely on these figures.`;
  document.body.classList.toggle("offline", lost);
  setTimeout(poll, POLL_MS + 5 * (last?.tanks.length ?? 0));
  if (lost) return;
  if (last && last.degrees !== state.degrees) location.reload();
  last = state;
  useDegrees(state.degrees);
  const unseen = (alarm) => alarm.state === "unacknowledged";
  state.alarms = [...state.alarms.filter(unseen), ...state.returned, ...state.alarms.filter((alarm) => !unseen(alarm))];
  document.title = `${state.site} · tankfuse`;
  byId("site").textContent = state.site;
  byId("updated").textContent = new Date(state.time).toLocaleTimeString();
  showBanner(state);
  showPage(state);
}

addEventListener("hashchange", route);
addEventListener("resize", fitPlots);
history.scrollRestoration = "manual";
route();
poll();
