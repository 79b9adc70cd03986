"""The plant as the dashboard and the demo's terminal show it. Numbers are in °C, and words in the site's degrees."""

from typing import Any

from tankfuse_gateway.outputs.context import OutputContext
from tankfuse_host.figures import Payload, Subject
from tankfuse_host.site.model import TankConfig
from tankfuse_host.words import PROBE_STATES, in_degrees


def snapshot(context: OutputContext) -> dict[str, Any]:
    site, journal, members = context.site, context.journal, context.members

    def tank_of(subject: Subject, tank: TankConfig) -> Payload:
        figure = _settings(tank) | context.figure(subject, tests=True)
        if detail := figure.get("detail"):
            figure["detail"] = in_degrees(detail, site.degrees)
        return figure | {"members": [member(its, figure) for its in members.get(subject.topic, ())]}

    def member(subject: Subject, tank: Payload) -> Payload:
        figure = context.figure(subject, tests=True)
        words = in_degrees(_words(figure, bool(tank.get("disputed"))), site.degrees)
        if reason := figure.get("reason"):
            figure = figure | {"reason": in_degrees(reason, site.degrees)}
        return figure | {"name": subject.name, "kind": subject.kind, "words": words}

    plant, *others = (subject for subject in context.subjects.values() if not subject.name)
    standing = [its | {"message": in_degrees(its["message"], site.degrees)} for its in context.alarms.standing()]
    return {
        "site": site.name,
        "degrees": site.degrees,
        "calibration_days": site.calibration_days,
        "time": journal.stamp(journal.clock.now()),
        "plant": context.figure(plant, tests=True),
        "weighted": any(tank.weight for tank in site.tanks.values()),
        "tanks": [tank_of(subject, subject.tank) for subject in others if subject.tank],
        "alarms": [alarm for alarm in standing if alarm["active"]],
        "returned": [alarm for alarm in standing if not alarm["active"]],
        "gateway": context.report(),
    }


def _settings(tank: TankConfig) -> Payload:
    limits = {key: getattr(tank.limits, key) for key in ("low", "high", "warn_low", "warn_high", "ranges")}
    return {"name": tank.name, "setpoint": tank.setpoint} | limits | ({"depth": tank.depth} if tank.places else {})


def _words(member: Payload, disputed: bool) -> str:
    words: str = member.get("detail") or PROBE_STATES[member["status"]]
    if disputed and words == PROBE_STATES["outlier"]:
        return "in dispute"
    return "overdue" if member.get("overdue") and words == PROBE_STATES["ok"] else words
