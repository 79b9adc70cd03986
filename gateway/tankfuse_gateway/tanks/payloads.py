"""Figures as the fields of a payload."""

from dataclasses import asdict
from math import sqrt
from typing import Any

from tankfuse_core.plant.fusion import Estimate
from tankfuse_core.status import OK, PROBE_STATUS, STALE, TANK_STATUS
from tankfuse_gateway.fusion.figures import NO_ESTIMATE, ProbeState, Zones
from tankfuse_gateway.fusion.samples import Sample
from tankfuse_host.site.model import Limits

IN_MAINTENANCE = "in maintenance; not used"


def rounded(value: float | None) -> float | None:
    return None if value is None else round(value * 1e4) / 1e4  # as round(value, 4), in a third of the time


def estimate_fields(estimate: Estimate) -> dict[str, Any]:
    if estimate.status == STALE:
        return {"celsius": None, "sigma": None, "status": "stale"}
    sigma = sqrt(estimate.variance)
    return {"celsius": rounded(estimate.celsius), "sigma": rounded(sigma), "status": TANK_STATUS[estimate.status]}


def zone_fields(zones: Zones | None, limits: Limits) -> dict[str, Any]:
    """Of a tank whose probes have places. With no figure they are all null."""
    fields = {
        "coldest": zones and rounded(zones.coldest),
        "hottest": zones and rounded(zones.hottest),
        "coldest_at": zones and asdict(zones.coldest_at),
        "hottest_at": zones and asdict(zones.hottest_at),
    }
    if limits.low is not None or limits.high is not None:
        fields["within"] = zones and rounded(zones.within(limits.low, limits.high))
    return fields


def probe_fields(state: ProbeState, in_maintenance: bool) -> dict[str, Any]:
    fields = {
        "celsius": rounded(state.celsius),
        "sigma": rounded(state.sigma),
        "status": PROBE_STATUS[state.status],
        "reading": state.reading,
    }
    if detail := IN_MAINTENANCE if in_maintenance else state.detail:
        fields["detail"] = detail
    return fields


def analyser_fields(sample: Sample, disagreement: str | None, in_maintenance: bool) -> dict[str, Any]:
    analyser, celsius = sample.analyser, sample.values.get("temperature")
    fields = estimate_fields(NO_ESTIMATE if celsius is None else Estimate(OK, celsius, analyser.sigma**2))
    failed = "temperature" in sample.faults or not sample.values
    working = "outlier" if in_maintenance else "offset" if disagreement else "ok"
    fields["status"] = "silent" if sample.silence else "fault" if failed else working
    fields |= {
        quantity: rounded(sample.values.get(quantity)) for quantity in analyser.loops if quantity != "temperature"
    }
    if detail := IN_MAINTENANCE if in_maintenance else sample.silence or sample.fault or disagreement:
        fields["detail"] = detail
    return fields
