"""Decides which series are probes, and names them. Where the evidence does not settle it, it refuses."""

import re
import unicodedata
from dataclasses import dataclass
from fnmatch import fnmatchcase
from itertools import permutations

from tankfuse_host.errors import BadInput, shown
from tankfuse_host.files.headings import meaning, words
from tankfuse_host.files.text import printable
from tankfuse_host.files.trace.series import Series

DEFAULT_TANK = "tank"
MAX_NAME = 200
ALIKE, SAME = 5.0, 1.5  # °C: between probes with no labels; between one with none and one that has
MOST_LISTED = 40
_PROBE = re.compile(r"(?:p|probe|sonde|sonda|fuhler|fuehler)(?: \w{1,3})?")
_STATISTIC = re.compile(r"\b(?:min|max|minimum|maximum|high|low|hi|lo)\b")
_MEAN = re.compile(r"\b(?:avg|ave|average|mean|last|mittel\w*)\b")


@dataclass(frozen=True)
class Column:
    series: Series
    tank: str
    name: str

    @property
    def source(self) -> str:
        return f"{self.tank}/{self.name}"


@dataclass(frozen=True)
class Choice:
    columns: list[Column]  # grouped by tank
    left_out: list[tuple[Series, str]]  # and why


def choose(where: str, series: list[Series], wanted: str | None, unit: str | None) -> Choice:
    """`where` begins each error. `wanted` is what --columns says, and `unit` is for series that state none."""
    letters = {words(s.heading)[-2:] for s in series}
    for one in series:
        lettered = (
            re.search(r"temp\w* ([cfk])$|^temp([cf])$", words(one.heading)) if not letters & {" b", " e"} else None
        )
        one.unit = one.stated_unit or (lettered[lettered.lastindex or 0].upper() if lettered else unit)
    targets: dict[int, str] = {}
    if wanted is None:
        reasons = _judge(where, series, bool(unit))
    else:
        targets = _picked(where, series, wanted)
        reasons = {s.number: "not in --columns" for s in series if s.number not in targets}
    taken = [s for s in series if s.number not in reasons]
    if not taken:
        raise _refusal(
            where, "no column holds temperatures" if series else "no probe columns follow the time", series, reasons
        )
    columns = _named(where, taken, targets)
    order = {tank: at for at, tank in enumerate(dict.fromkeys(column.tank for column in columns))}
    left_out = [(s, reasons[s.number]) for s in series if s.number in reasons and (s.heading or s.cells)]
    return Choice(sorted(columns, key=lambda column: order[column.tank]), left_out)


def _judge(where: str, series: list[Series], unit_given: bool) -> dict[int, str]:
    """Why each that is not a probe is left out."""
    reasons = {s.number: reason for s in series if (reason := _against(s, series))}
    reasons |= _dew_points([s for s in series if s.number not in reasons], series)
    sure = [s for s in series if s.number not in reasons and _is_labelled(s)]
    for s in series:  # a word such as "flow" may be a probe's place, as its neighbours then show
        doubtful = reasons.get(s.number) == "not a temperature" and (s.is_path or "temperature" in s.meaning.kinds)
        peers = [peer for peer in series if peer is not s and (peer in sure or (peer.is_path and s.is_path))]
        if doubtful and any(s.agrees(peer, SAME) for peer in peers):
            del reasons[s.number]
            sure.append(s)
    unknown = [s for s in series if s.number not in reasons and s not in sure]
    if sure:
        for s in unknown:
            if s.pattern() or not any(s.agrees(peer, SAME) for peer in sure):
                reasons[s.number] = s.pattern() or "no sign that it is a temperature"
        return reasons
    measuring = [s for s in unknown if not s.pattern()] or [s for s in unknown if s.pattern() == "a constant"]
    for s in unknown:
        if s not in measuring and not (s.pattern() == "a constant" and any(s.agrees(m, SAME) for m in measuring)):
            reasons[s.number] = s.pattern() or ""
    working = [s for s in measuring if s.celsius] or measuring
    alike = all(s is working[0] or s.agrees(working[0], ALIKE) for s in working)
    others = any(reason.startswith(("in ", "not a")) for reason in reasons.values())
    if measuring and not (
        alike and (all(s.heading for s in measuring) or unit_given) and (len(working) > 1 or not others)
    ):
        raise _refusal(where, "nothing shows which columns are temperatures", series, reasons)
    return reasons


def _dew_points(candidates: list[Series], every: list[Series]) -> dict[int, str]:
    """Loggers write temperature, humidity and dew point close together."""
    found = {}
    for humidity in every:
        if humidity not in candidates and not humidity.stated_unit:
            near = [s for s in candidates if abs(s.number - humidity.number) <= 4 and not s.is_path]
            for s, air in permutations(near, 2):
                if s.is_dew_point(air, humidity):
                    found[s.number] = "a dew point, as the humidity shows"
    return found


def _is_labelled(series: Series) -> bool:
    named = "temperature" in series.meaning.kinds + series.noted_kinds or _PROBE.fullmatch(words(series.meaning.name))
    return bool(series.stated_unit or series.is_path or named)


def _against(series: Series, every: list[Series]) -> str | None:
    if reason := series.no_values():
        return reason
    if unit := series.other_unit():
        return f"in {unit}"
    own = series.heading.partition("/")[2] if series.is_path else series.heading
    kinds = meaning(own).kinds or series.noted_kinds
    if "derived" in kinds:
        return "not a probe's reading"
    if kinds[-1:] == ("other",) and not series.stated_unit:
        return "not a temperature"
    if not series.is_path and not series.stated_unit and series.pattern() == "a counter" and "temperature" not in kinds:
        return "a counter"
    text = words(" ".join([series.heading, *series.notes]))
    if _STATISTIC.search(text) and not series.is_path:
        stem = _STATISTIC.sub("", text).split()
        if any(_MEAN.sub("", words(" ".join([s.heading, *s.notes]))).split() == stem for s in every):
            return "an extreme of another column"
    return None


def _picked(where: str, series: list[Series], wanted: str) -> dict[int, str]:
    """By number, the name that each is given, if any."""

    def matching(pattern: str) -> list[Series]:
        text = unicodedata.normalize("NFC", pattern.strip()).casefold()
        labels = [(s, {s.heading.casefold(), s.meaning.name.casefold(), *map(str.casefold, s.key)}) for s in series]
        return (
            [s for s, names in labels if text and text in names]
            or [s for s in series if text == str(s.number)]
            or [
                s
                for s, names in labels
                if any(fnmatchcase(name, text) for name in names if name or text == "*")
                and s.cells
                and not s.no_values()
            ]
        )

    pieces, picked = wanted.split(","), dict[int, str]()
    while pieces:
        for count in range(min(len(pieces), 8), 0, -1):  # a heading may hold commas
            entry = ",".join(pieces[:count])
            pattern, target = (entry, "") if matching(entry) or "=" not in entry else entry.rsplit("=", 1)
            if (found := matching(pattern)) and "," not in target:
                break
        else:
            raise _refusal(where, f"--columns: there is no {shown(pattern)}", series, {})
        if target and len(found) > 1 and not target.endswith("/*"):
            raise BadInput(f"--columns: {shown(pattern)} is {len(found)} columns; name each, or write =TANK/*")
        picked |= {s.number: target.strip() for s in found}
        del pieces[:count]
    return picked


def _named(where: str, taken: list[Series], targets: dict[int, str]) -> list[Column]:
    columns: dict[str, Column] = {}
    for series in taken:
        target, own = targets.get(series.number, ""), series.meaning.name or f"column {series.number}"
        given = target.removesuffix("*") + own.replace("/", " ") if target.endswith("/*") else target or own
        path = "/" in target or (not target and series.is_path)
        tank, _, name = (
            part.strip() for part in (given.partition("/") if path else (DEFAULT_TANK, "", given.replace("/", " ")))
        )
        if len(given) > MAX_NAME or not printable(given) or not (tank and name):
            raise BadInput(
                f"{where}: {shown(given)} cannot name a probe; use TANK/PROBE, in {MAX_NAME} characters at most"
            )
        if tank == "plant":
            raise BadInput(f'{where}: "plant" names all tanks together; call the tank something else')
        column, copies = Column(series, tank, name), 1
        while column.source in columns:
            if path or target:
                raise BadInput(f"{where}: two columns are both {shown(column.source)}; rename one")
            copies += 1
            column = Column(series, tank, f"{name} {copies}")
        columns[column.source] = column
    return list(columns.values())


def _refusal(where: str, cause: str, series: list[Series], reasons: dict[int, str]) -> BadInput:
    lines = [
        f"  {s.number}: {shown(s.heading) if s.heading else 'no heading'}"
        + (f", begins {shown(s.cells[0], 20)}" if s.cells else "")
        + (f" ({reasons[s.number]})" if reasons.get(s.number) else "")
        for s in series[:MOST_LISTED]
    ]
    more = [f"  and {len(series) - MOST_LISTED} more"] * (len(series) > MOST_LISTED)
    advice = "; choose with --columns, by name or number:" if series else ""
    return BadInput("\n".join([f"{where}: {cause}{advice}", *lines, *more]))
