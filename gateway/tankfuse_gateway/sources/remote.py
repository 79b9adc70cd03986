"""A tank's figure as another gateway published it."""

import json

from tankfuse_core.plant.fusion import Estimate
from tankfuse_core.probe.rtd import MAX_CELSIUS, MIN_CELSIUS
from tankfuse_core.status import STALE, TANK_STATUS
from tankfuse_gateway.store.history import seconds_of

MAX_PAYLOAD = 4096  # bytes; ours are under 200


def parse_remote(payload: bytes) -> tuple[float, Estimate, bool]:
    """When it was measured, the estimate, and whether it is a test. Raises ValueError."""
    if len(payload) > MAX_PAYLOAD:
        raise ValueError(f"more than {MAX_PAYLOAD} bytes")
    try:
        fields = json.loads(payload)
        measured = seconds_of(fields)
        status, test = TANK_STATUS.index(fields["status"]), fields.get("test") is True
        if status == STALE:
            return measured, Estimate(STALE), test
        celsius, sigma = fields["celsius"], fields["sigma"]
        if {type(celsius), type(sigma)} <= {int, float} and MIN_CELSIUS <= celsius <= MAX_CELSIUS and 0 <= sigma < 1e4:
            return measured, Estimate(status, float(celsius), float(sigma * sigma)), test
    except (KeyError, TypeError, ValueError, RecursionError, OverflowError):
        pass
    raise ValueError("not a tank or plant message")
