"""Status and fault codes. Both go over the radio, so their numbers never change."""

OK = 0
OUTLIER = 1
SILENT = 2
STUCK = 3
OFFSET = 4
COLD = 5
FAULT = 6
DRY = 7  # only the gateway knows of a level, so no board sends this
PROBE_STATUS = ("ok", "outlier", "silent", "stuck", "offset", "cold", "fault", "dry")

DEGRADED = 1
STALE = 2
TANK_STATUS = ("ok", "degraded", "stale")

NO_FAULT = 0
NO_CHIP = 1
OPEN = 2
SHORTED = 3
FORCE_OPEN = 4
GROUNDED = 5
SENSE_GROUNDED = 6
VOLTAGE = 7
REFERENCE_TOO_SMALL = 8
REFERENCE_TOO_LARGE = 9
OUT_OF_RANGE = 10
DROPPED_TO_ZERO = 11
RECOVERING = 12
