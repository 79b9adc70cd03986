"""What to make of a table whose rows are all wider than its header."""

import re
from dataclasses import replace

from tankfuse_host.files.table import Table
from tankfuse_host.files.trace.header import Header, Unclear


def widened(table: Table, header: Header, rows: list[list[str]], chosen: bool) -> tuple[Header, str | None]:
    """The header with a nameless column for each further cell, and a warning. Raises Unclear unless `chosen`.

    A separator at the end of each line makes one more cell, which is empty. So does a decimal comma that is not quoted,
    where the last column is empty, but then no cell has decimals.
    """
    count, width = len(header.names), len(rows[0]) if rows else 0
    if width <= count:
        return header, None
    parted = [at for at in range(width - 1) if at not in header.time and all(_may_be_parted(row, at) for row in rows)]
    parted = [] if any(re.fullmatch(r"-?\d+[.,]\d+", cell) for cells in rows for cell in cells) else parted
    filled = 2 * sum(bool(re.search(r"\d", "".join(cells[count:]))) for cells in rows) > len(rows)
    if not (parted or filled):
        return header, None
    cause = f"its rows have {width} cells, and the header has {count}"
    if not chosen and (filled or not any(cells[count - 1] for cells in rows)):
        pairs = _pairs(parted, width - count)
        advice = "a decimal comma may have parted a number, which --columns joins as in 3+4"
        advice = advice if pairs else "choose among them with --columns"
        choice = {"columns": ",".join(f"{at + 1}+{at + 2}" for at in pairs)} if pairs else {"header_row": "0"}
        raise Unclear(f"{table.name}: line {header.first_line}: {cause}; {advice}", header.line, [choice])
    more = width - count
    wider = replace(header, names=header.names + [""] * more, notes=header.notes + [[] for _ in range(more)])
    advice = "; if a decimal comma has parted a number, join it as in --columns 3+4" * bool(parted)
    return wider, f"{cause}, whose names are taken to be those of the first{advice}"


def _may_be_parted(cells: list[str], at: int) -> bool:
    return bool(re.fullmatch(r"-?\d{1,3}", cells[at]) and re.fullmatch(r"\d+", cells[at + 1]))


def _pairs(parted: list[int], most: int) -> list[int]:
    """From the right, since counters and ids come before the readings."""
    pairs: list[int] = []
    for at in reversed(parted):
        if len(pairs) < most and at + 1 not in pairs:
            pairs.insert(0, at)
    return pairs
