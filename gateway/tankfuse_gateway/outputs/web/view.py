"""The plant as the dashboard, the metrics and the demo's terminal show it."""

from typing import TYPE_CHECKING, Any

from tankfuse_host.words import PROBE_STATES

if TYPE_CHECKING:
    from tankfuse_gateway.service import Gateway

OLD_PERIODS = 5.0  # a figure not renewed for this long is withheld, whatever it said


def snapshot(gateway: "Gateway") -> dict[str, Any]:
    """Safe to call from any thread: it works on copies, which the interpreter makes in one step."""
    site, now, latest = gateway.site, gateway.clock.now(), gateway.journal.latest.copy()

    def figure(topic: str, missing: str) -> dict[str, Any]:
        when, payload = latest.get(topic, (None, {}))
        if when is None or now - when > OLD_PERIODS * site.period + 2:
            return {"celsius": None, "sigma": None, "status": missing, "time": payload.get("time")}
        return dict(payload)

    def member(tank: str, kind: str, name: str) -> dict[str, Any]:
        fields = figure(f"tanks/{tank}/{kind}/{name}", "silent")
        return fields | {"name": name, "kind": kind, "words": fields.get("detail") or PROBE_STATES[fields["status"]]}

    tanks = [
        figure(f"tanks/{tank.name}", "stale")
        | {"name": tank.name, "setpoint": tank.setpoint, "low": tank.limits.low, "high": tank.limits.high}
        | {
            "members": [member(tank.name, "probes", probe.name) for probe in tank.probes]
            + [member(tank.name, "analysers", analyser.name) for analyser in tank.analysers]
        }
        for tank in site.tanks.values()
    ]
    return {
        "site": site.name,
        "time": gateway.journal.stamp(now),
        "plant": figure("plant", "stale"),
        "tanks": tanks,
        "alarms": [{"key": key, **alarm} for key, alarm in sorted(gateway.alarms.active.copy().items())],
        "gateway": gateway.report(),
    }
