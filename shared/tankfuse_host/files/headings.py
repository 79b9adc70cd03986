"""What a heading says of the quantity below it, in the languages and shorthands that loggers use."""

import re
import unicodedata
from collections.abc import Collection
from dataclasses import dataclass

from tankfuse_host.files.numbers import split_unit, unit_of

_TEMPERATURE = (
    r"\w*temp(?!o\b|s\b|lat)\w*|thermo\w*|termo\w*|celsius|centigrade|fahrenheit|kelvin|tmp|t|tc|tt|te|ti|tit|rtd"
    r"|prt|ntc|pt (?:100|1000)|ds 18\w*|\w*температур\w*|темп|θερμοκρασ\w*|lampotila\w*|sıcaklık\w*|sicaklik\w*"
    r"|teplota|homerseklet|suhu"
)
# In °C, but not what a probe reads.
_DERIVED = (
    r"dew\w*|\w*taupunkt\w*|rosee|rocio|rugiada|dauwpunt|росы|rosy|orvalho|dpt?|dew ?pt|wet ?bulb"
    r"|heat ?index|humidex|chill|feels|apparent"
    r"|set ?point|setpt|sp|sv|set ?val\w*|zadan\w*|gewenst\w*|asetus\w*|уставк\w*|δ ?t|rate"
    r"|soll\w*|consigne|consigna|target|\w*alarm\w*|alm|limit\w*|grenz\w*|threshold|delta|diff(?:erence|erenz)?"
    r"|std\w*|stdev|sigma|cjc?|cold junction|p ?temp|cpu|mkt"
)
_OTHER = (
    r"\w*humid\w*|hygro\w*|hum|rh|rf|hr|\w*feucht\w*|humedad|umid\w*|\w*vochtig\w*|wilgotnosc|vlhkost|kosteus|\w*fukt\w*|nem"
    r"|\w*влажн\w*|moist\w*|vwc"
    r"|\w*volt\w*|v ?bat\w*|batt\w*|bat|vcc|vdd|\w*spannung|tension|напряж\w*|current|strom|amps?|power|leistung"
    r"|press\w*|\w*druck|presion|baro\w*|давлен\w*|pt(?! 100)|pit|flow\w*|durchfluss|debit|caudal|ft|fit|level"
    r"|fullstand|niveau|nivel|lt|lit"
    r"|light|licht|lux|illum\w*|lumin\w*|intensity|radiation|uv|ph|orp|redox|co 2|oxygen|conductiv\w*|salinity"
    r"|turbidity|gravity|density|energy|watts?|frequency|output|duty|valve"
    r"|speed|rpm|vibration|accel\w*|wind|rain\w*|weight|mass|depth|altitude|latitude|longitude|resistance|ohms?"
    r"|count\w*|record|scan|index|serial|rssi|snr|lqi|signal|link ?quality|uptime|status|quality|flags?|error|ms"
    r"|elapsed|interval|distance|(?<=[^\W\d] )(?:[cm]m|seconds|minutes|hours|percent|pct|mv|[hk]pa|m?bar|psi|ppm)$"
)
_IN_OTHER_SCRIPTS = {
    "露点|設定|设定|报警|警報": "derived",
    "湿度|濕度|습도|电压|電圧|電壓|压力|圧力|电池|電池|流量|照度": "other",
    "温|溫|온도": "temperature",
}
_UNITS = re.compile(
    r"%.{0,5}|pct|percent|rh|[mkµμu]?(?:v|volts?|a|amps?|w|wh|ω|ohms?|hz|s/cm|s/m)|v ?[ad]c|[hkm]?pa|m?bar[ag]?"
    r"|psi[ag]?|mm ?hg|in ?hg|atm|lux|lx"
    r"|pp[mbt]|ph|[fnj][tn]u|psu|rpm|dbm?|[mkc]?m|[mk]g|m?l|lpm|gpm|sec(?:onds?)?|ms|min|rn|counts?|(?:[mkµμu]?(?:l|g|m|w|s"
    r"|mol|j)|1|n?m3|gal|ft3?|t|lum|met(?:er|re)s|miles)(?:/(?:s|sec|second|min|h|hr|hour|d|day|[md]?l|c?m\^?[23]?|kg|ft2))+"
)
_TEMPERATURE_UNIT = re.compile(
    r"(?:[°º˚◦*^'ø\ufffd]|(?<![a-z])deg(?:rees?)?[. _]?|(?<![a-z])grad )\s?([cfkс])(?![a-z])"
    r"|[(\[]\s*(?:o(?!k))?([cfk])\s*[)\]]"
    r"|(?<=\s/\s)([cfk])$|(?<=^t/)(k)$|(?<=90/)(k)$|(?<![a-z])(?:(c)elsius|(f)ahrenheit|(k)elvin)",
    re.IGNORECASE,
)
_BOUNDARY = re.compile(  # between words that are written as one. pH is one word
    r"(?<=[a-z])(?=[A-Z][a-z])(?!(?<=\bp)H)|(?<=[a-z]{2})(?=[A-Z])|(?<=[^\W\d])(?=\d)|(?<=\d)(?=[^\W\d])"
)
_BRACKETS = re.compile(r"\([^()]*\)|\[[^\[\]]*\]|<[^<>]*>")
_WORDS = {"temperature": _TEMPERATURE, "derived": _DERIVED, "other": _OTHER}
_KINDS = {kind: re.compile(rf"\b(?:{words})\b") for kind, words in _WORDS.items()}


@dataclass(frozen=True)
class Meaning:
    name: str  # the heading less its unit
    unit: str | None  # C, F or K
    other_unit: str | None
    kinds: tuple[str, ...]  # of its words, in their order: temperature, derived or other


def words(heading: str) -> str:
    """In lower case, without accents, and parted at capitals, digits and signs."""
    text = _BOUNDARY.sub(" ", heading[:400])
    text = re.sub(r"(?<=[a-z])[\u0300-\u036f]+", "", unicodedata.normalize("NFKD", text.lower()))
    return " ".join(re.findall(r"[^\W_]+", unicodedata.normalize("NFC", text)))


def is_other_unit(cell: str) -> bool:
    return bool(_UNITS.fullmatch(unicodedata.normalize("NFKC", cell[:40]).lower().strip("()[] ")))


def temperature_unit(text: str) -> str | None:
    """One that the text is, or spells out anywhere."""
    match = _TEMPERATURE_UNIT.search(unicodedata.normalize("NFC", text[:400]).replace("℃", "°C").replace("℉", "°F"))
    return unit_of(text) or (match and match[match.lastindex or 0].upper().replace("С", "C"))


def meaning(heading: str) -> Meaning:
    name, unit = split_unit(heading)
    unit, other = unit or (temperature_unit(heading) if len(heading) > 1 else None), None
    bare = _BRACKETS.sub("", name).strip()
    if not unit:
        # A lone letter in brackets may be a channel's. A unit after the name needs a space or a comma before it.
        inside = [it for it in _BRACKETS.findall(heading) if it[0] != "<" and it[1:-1].lower() not in set("almw")]
        after = (part for found in re.findall(r"(?:,\s*|\s)(%\S*|\S+/\S+)$|,\s*(\S+)$|(%)", bare) for part in found)
        unnamed = (part for part in after if not re.search(r"[A-Z]{2}/|[a-z]\d?/[a-z]\d", part.replace("m3/", "")))
        other = next((part.strip("()[] ") for part in (*inside, *unnamed) if is_other_unit(part)), None)
    if "/" in "".join(_BRACKETS.findall(name)) and ("/" not in bare or other):  # a serial number, or a unit
        name = split_unit(bare)[0] or name
    text = words(_BRACKETS.sub(" ", heading) if "/" in "".join(_BRACKETS.findall(heading)) else heading)
    found = [(match.start(), kind) for kind, pattern in _KINDS.items() for match in pattern.finditer(text)]
    found += [(len(text), kind) for signs, kind in _IN_OTHER_SCRIPTS.items() if re.search(signs, text)]
    return Meaning(name or heading, unit, other, tuple(kind for _, kind in sorted(found)))


def outside_brackets(heading: str) -> str:
    return _BRACKETS.sub("", heading)


def mark_for(number: int, headings: Collection[str]) -> str:
    """What goes before a column's number in an option, so that it is not taken for a heading."""
    return next("#" * count for count in range(len(headings) + 1) if f"{'#' * count}{number}" not in headings)
