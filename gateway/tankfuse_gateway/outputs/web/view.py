"""The plant as the dashboard, the metrics and the demo's terminal show it."""

from typing import Any

from tankfuse_gateway.outputs.bulletin import Bulletin
from tankfuse_host.words import PROBE_STATES


def snapshot(bulletin: Bulletin) -> dict[str, Any]:
    site, journal = bulletin.site, bulletin.journal

    def member(tank: str, kind: str, name: str) -> dict[str, Any]:
        fields = bulletin.figure(f"tanks/{tank}/{kind}/{name}", "silent", tests=True)
        return fields | {"name": name, "kind": kind, "words": fields.get("detail") or PROBE_STATES[fields["status"]]}

    tanks = [
        bulletin.figure(f"tanks/{tank.name}", tests=True)
        | {"name": tank.name, "setpoint": tank.setpoint, "low": tank.limits.low, "high": tank.limits.high}
        | ({"depth": tank.depth} if tank.places else {})
        | {
            "members": [member(tank.name, "probes", probe.name) for probe in tank.members]
            + [member(tank.name, "analysers", analyser.name) for analyser in tank.analysers]
        }
        for tank in site.tanks.values()
    ]
    standing = bulletin.alarms.standing()
    return {
        "site": site.name,
        "calibration_days": site.calibration_days,
        "time": journal.stamp(journal.clock.now()),
        "plant": bulletin.figure("plant", tests=True),
        "tanks": tanks,
        "alarms": [alarm for alarm in standing if alarm["active"]],
        "returned": [alarm for alarm in standing if not alarm["active"]],
        "gateway": bulletin.report(),
    }
