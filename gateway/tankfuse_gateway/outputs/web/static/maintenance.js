// The buttons that take a tank or a probe out of service. Each says what it will do.
import { action, MAINTENANCE_LENGTHS } from "./actions.js";

const PATH = "api/maintain";
const start = (label, target, title, effect) => action(label, { title, effect, path: PATH, body: { target }, timed: "seconds", lengths: MAINTENANCE_LENGTHS });
const end = (label, target) => action(label, { title: `End the maintenance of ${target}`, effect: "It is used again, and its alarms are back in force.", path: PATH, body: { target, seconds: 0 } });

export function tankButton(tank) {
  const effect = "This is the whole tank. None of its alarms will rise, however hot or cold it gets, and it leaves the plant figure. To take out one probe, use that probe's own button.";
  return tank.maintenance ? end("End the tank's maintenance", tank.name) : start("Put the whole tank in maintenance", tank.name, `Put all of ${tank.name} in maintenance`, effect);
}

// None while it is in maintenance only with its tank.
export function memberButton(tank, member, label = "Maintenance") {
  const target = `${tank.name}/${member.name}`, effect = `The tank's figure will not use ${member.name}, and its alarms end. The tank's other probes and its limits stay in force.`;
  if (!member.maintenance) return start(label, target, `Put ${target} in maintenance`, effect);
  return member.maintenance === tank.maintenance ? null : end("End maintenance", target);
}

export function replacedButton(tank, member) {
  const target = `${tank.name}/${member.name}`, effect = "What was learnt of the old probe is forgotten, and its calibration is no longer applied.";
  return action("Replaced", { title: `${target} has been replaced`, effect, path: PATH, body: { target } });
}

// For the probes that an alarm advises putting in maintenance.
export function adviceButtons(alarm, state) {
  const [name, group, probe, kind] = alarm.key.split("/"), tank = state.tanks.find((each) => each.name === name);
  const isAdvised = (member) => group === "dispute" || (group === "probes" && member.name === probe && ["hot", "cold"].includes(kind));
  const advised = alarm.active && tank ? tank.members.filter((member) => member.kind === "probes" && !member.maintenance && isAdvised(member)) : [];
  return advised.map((member) => memberButton(tank, member, `Put ${member.name} in maintenance`));
}
