"""The plant as the dashboard, the metrics and the demo's terminal show it."""

from typing import Any

from tankfuse_gateway.outputs.context import OutputContext
from tankfuse_host.figures import Subject
from tankfuse_host.words import PROBE_STATES


def snapshot(context: OutputContext) -> dict[str, Any]:
    site, journal, members = context.site, context.journal, context.members

    def member(subject: Subject) -> dict[str, Any]:
        fields = context.figure(subject, tests=True)
        return fields | {
            "name": subject.name,
            "kind": subject.kind,
            "words": fields.get("detail") or PROBE_STATES[fields["status"]],
        }

    plant, *others = (subject for subject in context.subjects.values() if not subject.name)
    tanks = [
        context.figure(subject, tests=True)
        | {"name": tank.name, "setpoint": tank.setpoint, "low": tank.limits.low, "high": tank.limits.high}
        | ({"depth": tank.depth} if tank.places else {})
        | {"members": [member(its) for its in members.get(subject.topic, ())]}
        for subject in others
        if (tank := subject.tank)
    ]
    standing = context.alarms.standing()
    return {
        "site": site.name,
        "calibration_days": site.calibration_days,
        "time": journal.stamp(journal.clock.now()),
        "plant": context.figure(plant, tests=True),
        "tanks": tanks,
        "alarms": [alarm for alarm in standing if alarm["active"]],
        "returned": [alarm for alarm in standing if not alarm["active"]],
        "gateway": context.report(),
    }
