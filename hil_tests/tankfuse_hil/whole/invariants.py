"""What must hold after every event. Each check gives what is wrong, if anything is."""

from collections.abc import Iterator
from math import inf, isclose
from typing import Any

from tankfuse_hil.whole.model import HIGH, LOW, ON_BROKER, SETTLING_ROUNDS, Vessel
from tankfuse_hil.whole.rig import Rig
from tankfuse_hil.whole.sites import PROBE_NAMES
from tankfuse_hil.whole.views import View

NEAR = 1.0  # °C from the truth, within which an `ok` figure must be
ENDINGS = ("Cleared", "Out of service", "Removed")


def outputs_disagree(rig: Rig) -> object:
    views = rig.views.of_tanks([vessel.name for vessel in rig.plant.vessels])
    return None if all(all(map(_alike, views["MQTT"], other)) for other in views.values()) else views


def _alike(one: View, other: View) -> bool:
    numbers = zip(one[1:], other[1:], strict=True)
    return one[0] == other[0] and all(a == b or (a and b and isclose(a, b, abs_tol=2e-4)) for a, b in numbers)


def wrong_but_ok(rig: Rig) -> Iterator[str]:
    """Of every figure that has been published since the last look."""
    messages, rig.views.stored = rig.views.stored, []
    for vessel in rig.plant.vessels:
        room = NEAR + vessel.layering / 2
        least, most = min(vessel.recent) - room, max(vessel.recent) + room
        del vessel.recent[:-SETTLING_ROUNDS]
        for topic, fields in [] if vessel.unknowable else messages:
            is_ok = topic == "now/tanks/" + vessel.name and fields["status"] == "ok"
            if is_ok and not least <= fields["celsius"] <= most:
                yield f"{vessel.name} was between {least:.1f} and {most:.1f} °C, but: {fields}"
        live = rig.views.latest["now/tanks/" + vessel.name]
        if vessel.settled and live["status"] == "ok" and not (vessel.working(rig.plant.now) or vessel.unknowable):
            yield f"{vessel.name} has no working probe, but: {live}"


def limits_unheeded(rig: Rig) -> Iterator[str]:
    """A tank that is well past a limit is in alarm, and one that is well inside is not."""
    alarms = rig.alarms()
    for vessel in filter(lambda vessel: _is_known(rig, vessel), rig.plant.vessels):
        for side, beyond in (("high", vessel.celsius - HIGH), ("low", LOW - vessel.celsius)):
            active = alarms.get(f"{vessel.name}/{side}", {}).get("active", False)
            beyond = beyond if vessel.running else -inf
            whole = len(vessel.working(rig.plant.now)) == len(vessel.probes)
            if (beyond > NEAR + vessel.layering and not active) or (beyond < -NEAR and active and whole):
                yield f"{vessel.name} is at {vessel.celsius} °C, but its alarms are {alarms}"
        expected = {f"{vessel.name}/deviation": vessel.has_signals and abs(vessel.celsius - vessel.setpoint) > 5}
        expected |= {
            f"{vessel.name}/analysers/{its.name}/ph": vessel.ph > 2
            for its in vessel.analysers
            if its.maintained_until <= rig.plant.now
        }
        for key in (
            key for key, so in expected.items() if so and vessel.running and not alarms.get(key, {}).get("active")
        ):
            yield f"{key} is not among {alarms}"


def cause_unnamed(rig: Rig, before: dict[str, dict[str, Any]]) -> Iterator[str]:
    """With the broker dead, its own alarm stands, and nobody has to acknowledge a silence that it explains."""
    alarms = rig.alarms()
    if not alarms.get("broker", {}).get("active"):
        yield f"no alarm names the broker: {alarms}"
    for vessel in rig.plant.vessels:
        keys = [f"{vessel.name}/probes/{probe.name}/silent" for probe in vessel.probes if probe.kind in ON_BROKER]
        keys += [f"{vessel.name}/stale"] * (len(keys) == len(vessel.sensors))
        for key in keys + [f"{vessel.name}/inputs/level/silent"] * (vessel.gauge == "topic"):
            if alarms.get(key, {}).get("state") == "unacknowledged" and not before.get(key, {}).get("active"):
                yield f"the broker explains {alarms[key]}"


def old_shown_as_new(rig: Rig) -> Iterator[str]:
    """A probe's value that did not come in its round has its age, in the history and on the page."""
    for topic, fields in rig.views.stored:
        if "/probes/" in topic and fields.get("celsius") and fields["reading"] is None and "age" not in fields:
            yield f"{topic} repeats an old value as new: {fields}"
    for vessel, tank in zip(rig.plant.vessels, rig.views.page()["tanks"], strict=True):
        for probe, shown in zip(
            vessel.probes,
            sorted(tank["members"][: len(vessel.probes)], key=lambda m: PROBE_NAMES.index(m["name"])),
            strict=True,
        ):
            if vessel.settled and probe.fault == "dead" and shown["celsius"] and not shown.get("overdue"):
                yield f"{probe.name} is dead, but the page has {shown}"


def _is_known(rig: Rig, vessel: Vessel) -> bool:
    now = rig.plant.now
    measured = vessel.working(now) and vessel.maintained_until <= now and not (vessel.unknowable or vessel.blind)
    return bool(measured and vessel.settled and not rig.plant.damaged)


def notices_untrue(rig: Rig) -> Iterator[str]:
    """The last notice about each limit of a tank is true now, unless the alarm is shelved."""
    alarms = rig.alarms()
    for vessel in filter(lambda vessel: vessel.settled, rig.plant.vessels):
        for side in ("high", "low"):
            alarm = alarms.get(f"{vessel.name}/{side}", {})
            about = [n for n in rig.notices if f" {vessel.name}: " in n and f" {side} limit" in n and "at its" not in n]
            stands = bool(about) and not about[-1].startswith(ENDINGS) and "now over" not in about[-1]
            if alarm.get("state") != "shelved" and stands != alarm.get("active", False):
                yield f"the alarm is {alarm}, but the notices were {about}"


def settings_forgotten(rig: Rig) -> Iterator[str]:
    """Maintenance, calibrations, shelves and acknowledgements stand, or an alarm says that they are unknown."""
    plant, alarms = rig.plant, rig.alarms()
    for name in plant.damaged:
        if not any(name in alarm["message"] and alarm["active"] for alarm in alarms.values()):
            yield f"no alarm says that {name} was damaged"
    listed = rig.ask(maintain=[], seconds=None)
    for vessel in plant.vessels:
        if vessel.maintained_until > plant.now and vessel.name not in listed and not plant.damaged:
            yield f"{vessel.name} has left maintenance"
        for probe in vessel.probes if not plant.damaged else ():
            target = f"{vessel.name}/{probe.name}"
            if probe.maintained_until > plant.now and target not in listed:
                yield f"{target} has left maintenance"
            if probe.error and not rig.ask(calibration=target)["correction"]:
                yield f"{target} has lost its calibration"
    for key, until in plant.shelved.items() if "alarms.json" not in plant.damaged else ():
        if until > plant.now and alarms.get(key, {}).get("state") != "shelved":
            yield f"{key} is no longer shelved"
    for key, since in plant.acknowledged.items() if "alarms.json" not in plant.damaged else ():
        if alarms.get(key, {}).get("since") == since and not alarms[key]["acknowledged"]:
            yield f"{key} is no longer acknowledged"
