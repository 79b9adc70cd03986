"""Decides which series are probes, and names them. Where the evidence does not settle it, it refuses."""

import re
import unicodedata
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from fnmatch import fnmatchcase
from itertools import groupby, permutations

from tankfuse_host.errors import BadInput, shown, some_of
from tankfuse_host.files.headings import is_other_unit, mark_for, meaning, words
from tankfuse_host.files.text import printable
from tankfuse_host.files.trace.series import Series

DEFAULT_TANK = "tank"
MAX_NAME = 200
ALIKE, SAME = 5.0, 1.5  # °C: between probes with no labels; between one with none and one that has
USUAL = (15.0, 100.0)  # °C; of several groups of columns, one in this range is offered first
NEARBY = 32  # columns either side that one is compared with, so that the time grows only with their number
LIKELY = (5.0, 150.0)  # °C; columns outside it are more often volts or counts
OUTNUMBERED = 6  # like columns left out for each that is taken
MOST_LISTED = 40
NO_SIGN = "no sign that it is a temperature"
_OWN = re.compile(r"\b(?:panel|board|pcb|internal|int|logger|enclosure|box|case|chip|ref|batt\w*)\b")
_PROBE = re.compile(r"(?:p|probe|sonde|sonda|fuhler|fuehler)(?: \w{1,3})?")
_LETTERED = re.compile(r"temp\w*(?: \d+)? [cfk]$|^temp[cf]$")
_UNIT_AT_END = re.compile(r"\[[^\]]*[^\W\d][^\]]*\]$")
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
    unlabelled: list[Series]  # taken on the evidence of their values alone
    rivals: list[Series]  # left out, though they might be probes


class Undecided(Exception):
    """`candidates` are groups of series that read alike, the likeliest first."""

    def __init__(
        self, cause: str, series: list[Series], reasons: dict[int, str], groups: Sequence[list[Series]] = ()
    ) -> None:
        lines = [
            f"  {s.number}: {shown(s.heading) if s.heading else 'no heading'}"
            + (f", begins {shown(s.cells[0], 20)}" if s.cells else "")
            + (f" ({reasons[s.number]})" if reasons.get(s.number) else "")
            for s in series[:MOST_LISTED]
        ]
        more = [f"  and {len(series) - MOST_LISTED} more"] * (len(series) > MOST_LISTED)
        advice = "; choose with --columns, by name or number:" if series else ""
        super().__init__("\n".join([cause + advice, *lines, *more]))
        measured = [s for s in series if s.celsius and s.pattern() != "a counter"]
        self.candidates = groups or _alike([s for s in measured if s.number not in reasons] or measured)


def choose(where: str, series: list[Series], wanted: str | None, unit: str | None) -> Choice:
    """`where` begins each error. `wanted` is what --columns says, and `unit` is for series that state none.

    Raises Undecided or BadInput.
    """
    letters = {words(s.heading)[-2:] for s in series}
    names = {name for s in series for name in (s.heading, s.meaning.name, *s.key)}
    for one in series:
        one.mark = mark_for(one.number, names)
        lettered = None if letters & {" b", " e"} else _LETTERED.search(words(one.heading))
        channel = letters >= {" a", " b"} and re.search(r"\([CFK]\)$", one.heading)  # as in (A), (B), (C)
        one.unit = (None if channel else one.stated_unit) or (lettered[0][-1].upper() if lettered else unit)
    targets: dict[int, str] = {}
    if wanted is None:
        _find_slash_units(series)
        reasons = _judge(series, bool(unit))
    else:
        targets = _picked(series, wanted)
        reasons = {s.number: "not in --columns" for s in series if s.number not in targets}
    taken = [s for s in series if s.number not in reasons]
    if not taken:
        cause = "no column holds temperatures" if series else "no probe columns follow the time"
        raise Undecided(cause, series, reasons)
    columns = _named(where, taken, targets)
    order = {tank: at for at, tank in enumerate(dict.fromkeys(column.tank for column in columns))}
    left_out = [(s, reasons[s.number]) for s in series if s.number in reasons and (s.heading or s.cells)]
    unlabelled = [s for s in taken if wanted is None and not _is_labelled(s)]
    rivals = _rivals(series, taken, reasons)
    return Choice(sorted(columns, key=lambda column: order[column.tank]), left_out, unlabelled, rivals)


def named_series(where: str, series: list[Series], option: str, wanted: str) -> Series:
    """The one series that an option other than --columns names. Raises BadInput."""
    with suppress(Undecided):
        if len(picked := _picked(series, wanted)) == 1:
            return next(s for s in series if s.number in picked)
    known = some_of([s.label for s in series])
    raise BadInput(f"{where}: --{option}: {shown(wanted)} is not one column; there are {known}")


def numbered(series: list[Series]) -> list[str]:
    """As --columns takes them, with each run of three or more as a range."""
    ordered = enumerate(sorted(series, key=lambda s: s.number))
    runs = [[s for _, s in run] for _, run in groupby(ordered, lambda pair: pair[1].number - pair[0])]
    texts = ([f"{run[0].number}-{run[-1].number}"] if run[2:] else [f"{s.mark}{s.number}" for s in run] for run in runs)
    return [text for run in texts for text in run]


def _find_slash_units(series: list[Series]) -> None:
    """`Elapsed/min` is no tank, unless it has other probes or all the table's temperatures are named so."""
    paths = {s: s.meaning.name.partition("/") for s in series if s.is_path}
    units = {
        s: parts for s, parts in paths.items() if is_other_unit(parts[2]) or parts[2].strip() in ("°", "deg", "s", "h")
    }
    tanks = {parts[0] for s, parts in paths.items() if s not in units}
    has_plain = any(s not in paths and _is_labelled(s) for s in series)
    for s, (quantity, _, unit) in units.items():
        if quantity not in tanks and (has_plain or meaning(quantity).kinds[-1:] == ("other",)):
            s.slash_unit = unit.strip()


def _rivals(series: list[Series], taken: list[Series], reasons: dict[int, str]) -> list[Series]:
    """The largest set of numbered columns that were left out only for want of a label, if it outnumbers those taken.

    Raises Undecided if it far outnumbers them, or they are only the logger's own temperature.
    """
    groups: dict[str, list[Series]] = {}
    for s in series:
        if reasons.get(s.number) == NO_SIGN and s.levels and LIKELY[0] < s.levels[-1] < LIKELY[1] and s.decimals:
            groups.setdefault(re.sub(r"[\d.]+", "0", s.heading), []).append(s)
    rivals = max((group for name, group in groups.items() if "0" in name), key=len, default=[])
    if len(rivals) <= len(taken):
        return []
    if len(rivals) >= OUTNUMBERED * len(taken) or all(_OWN.search(words(s.heading)) for s in taken):
        cause = f"only {taken[0].label} is headed as a temperature, but {len(rivals)} like columns may be the probes"
        raise Undecided(cause, series, reasons, [rivals, taken])
    return rivals


def _alike(series: list[Series]) -> list[list[Series]]:
    groups: list[list[Series]] = []
    for s in sorted(series, key=lambda s: s.levels[-1]):
        if not groups or s.levels[-1] - groups[-1][0].levels[-1] > ALIKE:
            groups.append([])
        groups[-1].append(s)
    return sorted(groups, key=lambda group: (not USUAL[0] < group[0].levels[-1] < USUAL[1], -len(group)))


def _judge(series: list[Series], unit_given: bool) -> dict[int, str]:
    """Why each that is not a probe is left out."""
    means = {tuple(_MEAN.sub("", _text(s)).split()) for s in series}
    reasons = {s.number: reason for s in series if (reason := _against(s, means))}
    reasons |= _dew_points([s for s in series if s.number not in reasons], series)
    sure = dict.fromkeys(s for s in series if s.number not in reasons and _is_labelled(s))
    for at, s in enumerate(series):  # a word such as "flow" may be a probe's place, as its neighbours then show
        if reasons.get(s.number) == "not a temperature" and (s.is_path or "temperature" in s.meaning.kinds):
            peers = [p for p in _around(series, at) if p is not s and (p in sure or (p.is_path and s.is_path))]
            if any(s.agrees(peer, SAME) for peer in peers):
                del reasons[s.number]
                sure[s] = None
    unknown = [s for s in series if s.number not in reasons and s not in sure]
    if sure:
        peers = [peer for peer in sure if peer.celsius][: 2 * NEARBY]
        for s in unknown:
            near = [] if _UNIT_AT_END.search(s.heading) else [peer for peer in peers if s.agrees(peer, SAME)]
            if s.pattern() or 2 * len(near) < len(peers) or not any(map(s.is_written_like, near)):
                reasons[s.number] = s.pattern() or NO_SIGN
        return reasons
    measuring = [s for s in unknown if not s.pattern()] or [s for s in unknown if s.pattern() == "a constant"]
    for s in set(unknown) - set(measuring):
        if not (s.pattern() == "a constant" and any(s.agrees(m, SAME) for m in measuring[: 2 * NEARBY])):
            reasons[s.number] = s.pattern() or ""
    working = [s for s in measuring if s.celsius] or measuring
    alike = all(s is working[0] or s.agrees(working[0], ALIKE) for s in working)
    others = any(reason.startswith(("in ", "not a")) for reason in reasons.values())
    is_evident = alike and (all(s.heading for s in measuring) or unit_given) and (len(working) > 1 or not others)
    if measuring and not is_evident:
        raise Undecided("nothing shows which columns are temperatures", series, reasons)
    return reasons


def _around(series: list[Series], at: int, reach: int = NEARBY) -> list[Series]:
    return series[max(at - reach, 0) : at + reach + 1]


def _text(series: Series) -> str:
    return words(" ".join([series.heading, *series.notes]))


def _dew_points(candidates: list[Series], every: list[Series]) -> dict[int, str]:
    """Loggers write temperature, humidity and dew point close together."""
    found, possible = {}, set(candidates)
    for at, humidity in enumerate(every):
        if humidity not in possible and not humidity.stated_unit:
            near = [s for s in _around(every, at, 4) if s in possible and not s.is_path]
            for s, air in permutations(near, 2):
                if s.is_dew_point(air, humidity):
                    found[s.number] = "a dew point, as the humidity shows"
    return found


def _is_labelled(series: Series) -> bool:
    named = "temperature" in series.meaning.kinds + series.noted_kinds or _PROBE.fullmatch(words(series.meaning.name))
    return bool(series.stated_unit or series.is_path or named)


def _against(series: Series, means: set[tuple[str, ...]]) -> str | None:
    """`means` has the words of every heading, less any that say that it is a mean."""
    if reason := series.no_values():
        return reason
    if series.key and not series.cells and not series.is_path:
        return "empty"
    if series.has_no_sensor() and not series.is_path:
        return f"only ever {series.numbers[0]:g}, as with no sensor"
    if unit := series.other_unit():
        return f"in {unit}"
    own = series.heading.partition("/")[2] if series.is_path else series.heading
    kinds = meaning(own).kinds or series.noted_kinds
    if "derived" in kinds or any("derived" in meaning(note).kinds for note in series.notes[:-1] if not series.key):
        return "not a probe's reading"
    if kinds[-1:] == ("other",) and not series.stated_unit:
        return "not a temperature"
    if not series.is_path and not series.stated_unit and series.pattern() == "a counter" and "temperature" not in kinds:
        return "a counter"
    text = _text(series)
    if _STATISTIC.search(text) and not series.is_path and tuple(_STATISTIC.sub("", text).split()) in means:
        return "an extreme of another column"
    return None


def _picked(series: list[Series], wanted: str) -> dict[int, str]:
    """By number, the name that each is given, if any."""
    labels: dict[str, list[Series]] = {}
    for s in series:
        for label in {s.heading.casefold(), s.meaning.name.casefold(), *map(str.casefold, s.key)}:
            labels.setdefault(label, []).append(s)
    by_number = {str(s.number): [s] for s in series}

    def matching(pattern: str) -> list[Series]:
        text = unicodedata.normalize("NFC", pattern.strip()).casefold()
        if found := (text and labels.get(text)) or by_number.get(text.lstrip("#")):
            return found
        if (ends := re.fullmatch(r"(\d+)-(\d+)", text)) and ends[1] in by_number and ends[2] in by_number:
            return [s for s in series if int(ends[1]) <= s.number <= int(ends[2])]
        names = [it for it in labels if (it or text == "*") and fnmatchcase(it, text)] if set(text) & set("*?[") else []
        return list(dict.fromkeys(s for name in names for s in labels[name] if s.cells and not s.no_values()))

    pieces, picked = wanted.split(","), dict[int, str]()
    while pieces:
        for count in range(min(len(pieces), 8), 0, -1):  # a heading may hold commas
            entry = ",".join(pieces[:count])
            pattern, target = (entry, "") if matching(entry) or "=" not in entry else entry.rsplit("=", 1)
            if (found := matching(pattern)) and "," not in target:
                break
        else:
            raise Undecided(f"--columns: there is no {shown(pattern)}", series, {})
        if target and len(found) > 1 and not target.endswith("/*"):
            raise BadInput(f"--columns: {shown(pattern)} is {len(found)} columns; name each, or write =TANK/*")
        picked |= {s.number: target.strip() for s in found}
        del pieces[:count]
    return picked


def _named(where: str, taken: list[Series], targets: dict[int, str]) -> list[Column]:
    columns: dict[str, Column] = {}
    copies: Counter[str] = Counter()
    for series in taken:
        target, own = targets.get(series.number, ""), series.meaning.name or f"column {series.number}"
        part = own.partition("/")[2] if series.is_path and own.count("/") == 1 else own.replace("/", " ")
        given = target.removesuffix("*") + part if target.endswith("/*") else target or own
        path = "/" in target or (not target and series.is_path)
        tank, _, name = map(str.strip, given.partition("/") if path else (DEFAULT_TANK, "", given.replace("/", " ")))
        if len(given) > MAX_NAME or not printable(given) or not (tank and name):
            advice = f"use TANK/PROBE, in {MAX_NAME} characters at most"
            raise BadInput(f"{where}: {shown(given)} cannot name a probe; {advice}")
        if tank == "plant":
            raise BadInput(f'{where}: "plant" names all tanks together; call the tank something else')
        column = Column(series, tank, name)
        while column.source in columns:
            if (path or target) and not target.endswith("/*"):
                raise BadInput(f"{where}: two columns are both {shown(column.source)}; rename one")
            copies[name] += 1
            column = Column(series, tank, f"{name} {copies[name] + 1}")
        columns[column.source] = column
    return list(columns.values())
