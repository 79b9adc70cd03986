"""Faults and statuses in plain words."""

import re

from tankfuse_core import status

_MISMATCH = "probe and reference resistor do not match"
FAULTS = {
    status.NO_CHIP: "the MAX31865 does not answer; check its power and SPI wires",
    status.OPEN: "open circuit: the probe or its FORCE+ or FORCE- wire is broken",
    status.SHORTED: "short circuit between the RTDIN+ and RTDIN- wires",
    status.FORCE_OPEN: "the FORCE+ or FORCE- wire is open or touches a supply",
    status.GROUNDED: "the FORCE- or RTDIN- wire is shorted to ground",
    status.SENSE_GROUNDED: "the RTDIN- or RTDIN+ wire is shorted to ground",
    status.VOLTAGE: "over- or under-voltage on a probe wire",
    status.REFERENCE_TOO_SMALL: f"{_MISMATCH} (a PT1000 on a 430 Ω board?), or the RTDIN+ wire is open",
    status.REFERENCE_TOO_LARGE: f"{_MISMATCH} (a PT100 set up as a PT1000?)",
    status.OUT_OF_RANGE: "the reading is outside -200 to 850 °C",
    status.DROPPED_TO_ZERO: "the reading dropped to exactly zero",
    status.RECOVERING: "back from a fault; waiting for three good readings",
}
PROBE_STATES = {
    "ok": "working",
    "outlier": "one odd reading, ignored",
    "silent": "not heard from",
    "stuck": "stuck at one value; set aside",
    "offset": "reads hotter than its peers; set aside",
    "cold": "reads colder than its peers; set aside",
    "fault": "faulty",
    "dry": "above the liquid, or not yet caught up with it",
}
# machine.reset_cause() on the ESP32 port, where machine.reset() counts as a hard reset.
RESET_CAUSES = {1: "power on", 2: "restart", 3: "watchdog", 4: "deep sleep", 5: "soft reset"}
_NUMBER = r"[-+]?\d+(?:\.\d+)?"
_DIFFERENCE = r" (?:a minute|a month|higher|lower|apart|out)\b"
_CELSIUS = re.compile(rf"(?<![\w.])(?:({_NUMBER}) to )?({_NUMBER}) °C({_DIFFERENCE})?")


def in_degrees(text: str, degrees: str) -> str:
    """The text with each "N °C" and "M to N °C" on the scale "C" or "F".

    A difference is known by the words after it, as in "2 °C higher", and gains no 32.
    """

    def convert(match: re.Match[str]) -> str:
        numbers = [_in_fahrenheit(number, 0 if match[3] else 32) for number in match.group(1, 2) if number]
        return f"{' to '.join(numbers)} °F{match[3] or ''}"

    return _CELSIUS.sub(convert, text) if degrees == "F" else text


def _in_fahrenheit(number: str, zero: float) -> str:
    """A measurement keeps its decimals. A round number, such as a limit, gains one if it needs it."""
    value, decimals = 1.8 * float(number) + zero, len(number.partition(".")[2])
    decimals += decimals < 2 and round(value, decimals) != round(value, decimals + 1)
    return f"{value:{'+' * number.startswith('+')}z.{decimals}f}"


def fault_words(code: int) -> str:
    return FAULTS.get(code, f"fault {code}")


def span_words(seconds: float) -> str:
    for size, unit in ((86400, "days"), (3600, "h"), (60, "min")):
        if seconds >= 2 * size:
            return f"{seconds / size:.3g} {unit}"
    return f"{seconds:.0f} s"
