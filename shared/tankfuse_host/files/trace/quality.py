"""The flags by which a historian says that a value is not to be used."""

import re
from bisect import bisect
from collections import Counter
from collections.abc import Callable

from tankfuse_host.files.headings import words
from tankfuse_host.files.text import tidy
from tankfuse_host.files.trace.series import Series

QUALITY = re.compile(r"(?:\w+ )*(?:qualit\w*|status|q|flags?|questionable|valid|good|calidad|качество|质量)(?: code)?")
_GOOD = re.compile(r"good.*|ok|normal|valid|gut|bonn?e?|buen[oa]|19[2-9]|2[01]\d")  # the numbers are OPC DA's
_BAD = re.compile(
    r"(?!no\b|default).*(?:bad|uncertain|question|invalid|err|fault|fail|stale|timeout|offline|schlecht|unsicher"
    r"|mauvais|mal[oa]).*"
)


def flag_in(cell: str) -> str:
    """One spelling for each flag, whatever its case."""
    return (cell if cell.isascii() else tidy(cell)).lower()


def good_flags(counts: Counter[str]) -> set[str]:
    """Codes differ by make, so if none is known to mean good, the commonest that is not known to be bad does."""
    good = {flag for flag in counts if _GOOD.fullmatch(flag)}
    usual = [flag for flag, _ in counts.most_common() if not _BAD.fullmatch(flag)]
    return {"", *(good or usual[:1])}


def screen_for(probes: list[Series], columns: list[Series]) -> Callable[[list[str]], None] | None:
    """For a wide table: what empties a row's flagged cells. A lone flag is for all probes.

    A status there may be the plant's, such as Heating, so only a word for bad counts, or a code below OPC's 192.
    """
    flags = [c for c in columns if QUALITY.fullmatch(words(c.heading)) and c not in probes]
    plan, start, indices = [], -1, sorted(p.index for p in probes)
    by_name: dict[str, list[int]] = {}
    for probe in probes:
        by_name.setdefault(words(probe.meaning.name), []).append(probe.index)
    for flag in flags:
        parts = words(flag.heading).split()
        named = [index for count in range(1, len(parts)) for index in by_name.get(" ".join(parts[:count]), ())]
        since = indices[bisect(indices, start) : bisect(indices, flag.index)]
        covered = named or (indices if len(flags) == 1 else since)
        plan.append((flag.index, covered, "192" in flag.cells))
        start = flag.index

    def screen(cells: list[str]) -> None:
        for at, covered, coded in plan:
            flag = flag_in(cells[at]) if at < len(cells) else ""
            if _BAD.fullmatch(flag) or (coded and flag.isdecimal() and not _GOOD.fullmatch(flag)):
                for index in covered:
                    cells[index] = ""

    return screen if plan else None
