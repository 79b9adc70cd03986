"""Numbers and temperature units, as people and loggers write them."""

import math
import re
import unicodedata

NO_VALUE = re.compile(
    r"|nan|na|n/a|n\.a\.|null|none|nil|err\w*\W*\d*|#[\w/!?]+|[-–—?*.]+|[-+]?inf(inity)?|[-+]?ol|open|over|under"
    r"|bad|missing"
    r"|unavailable|unknown|undefined|no ?data|n\.?c\.?|fault|fail(ed|ure)?|invalid|burn ?out|[-+](over|under)|\++"
    r"|bad input|i/o timeout"
)
NO_VALUE_NUMBERS = frozenset({-999.0, -999.9, -999.99, -9999.0, -9999.9, -99999.0, 9999.0, 9999.9, -32768.0})
STATES = dict.fromkeys(("true", "on", "yes", "run", "running"), 1.0)
STATES |= dict.fromkeys(("false", "off", "no", "stop", "stopped"), 0.0)
NO_SENSOR = (327.67, -327.68, 655.35, -99.5, -99.9, -88.8, 888.8, 999.9)  # what an input with nothing on it gives
_UNIT = r"(?:(?:°|º|o(?!k)|deg(?:rees?)?\.?[ _]?)?[cfk]|celsius|fahrenheit|kelvin)"
_SPELT_UNIT = r"(?:(?:°|º|deg(?:rees?)?\.?[ _]?)\s?[cfk]|celsius|fahrenheit|kelvin)"
_NAME_AND_UNIT = re.compile(rf"(.*?)(?:[(\[]\s*({_UNIT})\s*[)\]]|(?:^|[\s_,/]|(?=°))({_SPELT_UNIT}))", re.IGNORECASE)
_NUMBER = re.compile(rf"([-+]?)\s*([\d.,]*\d[.,]?)(e[-+]?\d{{1,3}})?\s*({_UNIT}|ohms?|ω|°)?")
_GROUPING = re.compile(r"(?<=\d)[ '’](?=\d{3}(\D|$))")


def parse_state(cell: str) -> float | None:
    """1 or 0, if the cell is a word for on or off."""
    return STATES.get(cell.strip().lower())


def unit_of(cell: str) -> str | None:
    """C, F or K if the cell is a temperature unit and nothing else."""
    text = unicodedata.normalize("NFKC", cell).lower().strip("()[] ").replace("° ", "°")
    if not re.fullmatch(_UNIT, text):
        return None
    return (text[0] if text in ("celsius", "fahrenheit", "kelvin") else text[-1]).upper()


def split_unit(heading: str) -> tuple[str, str | None]:
    """`p1 (°F)` is p1, in F. A bare letter is left alone: `probe F` may be the sixth probe."""
    match = _NAME_AND_UNIT.fullmatch(heading.replace("℃", "°C").replace("℉", "°F"))
    return (match[1].rstrip(" _,/"), unit_of(match[2] or match[3])) if match else (heading, None)


def to_celsius(value: float, unit: str | None) -> float:
    if unit == "F":
        return round((value - 32.0) / 1.8, 6)
    return round(value - 273.15, 6) if unit == "K" else value


def parse_number(cell: str, unit: str | None = None) -> float | None:
    """In °C if the cell or `unit` says F or K. None for a lost sample. ValueError for anything else.

    A lone comma or point is the decimal mark, since no temperature here reaches a thousand.
    """
    try:
        value = float(cell)
        if "_" in cell:
            raise ValueError(cell)
    except ValueError:
        text = unicodedata.normalize("NFKC", cell[:100]).lower().strip("='\" ").replace("−", "-").replace("٫", ".")
        if NO_VALUE.fullmatch(text):
            return None
        match = _NUMBER.fullmatch(_GROUPING.sub("", text.replace("–", "-")).replace("° ", "°"))
        if not match or len(cell) > 100:
            raise ValueError(cell) from None
        digits = match[2]
        if re.fullmatch(r"\d{1,3}(,\d{3})+\.\d*|\d{1,3}(\.\d{3})+,\d*", digits):
            digits = digits.replace(min(",.", key=digits.index), "")
        value = float(match[1] + digits.replace(",", ".") + (match[3] or ""))
        unit = unit_of(match[4] or "") or unit
    if value in NO_VALUE_NUMBERS or not math.isfinite(value):
        return None
    return to_celsius(value, unit) if unit else value
