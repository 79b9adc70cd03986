"""Ends a refusal with the rows that were seen, numbered, and with options that have been tried and do read the file."""

import shlex
from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import islice
from typing import Any

from tankfuse_host.errors import BadInput, shown
from tankfuse_host.files.table import Options, Table
from tankfuse_host.files.trace.header import Unclear

ROWS_ABOVE, ROWS_SHOWN, COLUMNS_SHOWN, CELL_WIDTH = 1, 6, 12, 24
MOST_OFFERED, MOST_TRIES = 4, 16
OPTIONS = "--header-row N (0 for none), --time COLUMN[:UNIT] and --columns overrule every guess"
NUMBERS: dict[str, Callable[[str], object]] = {"header_row": int, "scale": float}
Attempt = Callable[[Options], object]


def explained(error: Unclear, table: Table, options: Options, attempt: Attempt) -> BadInput:
    """`attempt` raises BadInput if the file cannot be read with some options."""
    lines = [str(error), *_preview(table, error.line)]
    if offers := list(islice(_working(error.choices, options, attempt), MOST_OFFERED)):
        lines += ["It can be read with these added, if they are what you mean:", *(f"  {as_flags(o)}" for o in offers)]
        if any("start" in offer or offer.get("time", "").startswith("row:") for offer in offers):
            lines.append("The start or spacing shown is only an example: put the true one in its place.")
    return BadInput("\n".join([*lines, OPTIONS] if lines[1:] else lines))


def _preview(table: Table, line: int) -> list[str]:
    rows = [*islice((row for row in table if row[0] >= line - ROWS_ABOVE), ROWS_SHOWN)] or [*islice(table, ROWS_SHOWN)]
    if not rows:
        return []
    width = max(len(cells) for _, cells in rows)
    grid = [["column", *map(str, range(1, min(width, COLUMNS_SHOWN) + 1))]]
    grid += [[f"line {at}", *(shown(cell, CELL_WIDTH)[1:-1] for cell in cells[:COLUMNS_SHOWN])] for at, cells in rows]
    sizes = [max(len(row[at]) for row in grid if at < len(row)) for at in range(len(grid[0]))]
    drawn = ["  " + " | ".join(map(str.ljust, row, sizes)).rstrip() for row in grid]
    return ["It was read as:", drawn[0] + f" … {width}" * (width > COLUMNS_SHOWN), *drawn[1:]]


def _working(choices: list[dict[str, str]], options: Options, attempt: Attempt) -> Iterator[dict[str, str]]:
    """A choice that only leads to another question is tried again with each answer to that."""
    waiting, tried = list(choices), [dict[str, str]()]
    while waiting and len(tried) <= MOST_TRIES:
        if (choice := waiting.pop(0)) in tried:
            continue
        tried.append(choice)
        values: dict[str, Any] = {key: NUMBERS.get(key, str)(text) for key, text in choice.items()}
        try:
            attempt(replace(options, **values))
            yield choice
        except Unclear as error:
            waiting = [choice | more for more in error.choices] + waiting
        except BadInput:
            continue


def as_flags(choice: dict[str, str]) -> str:
    flags = (f"--{key.replace('_', '-')} {shlex.quote(text)}" for key, text in choice.items() if text)
    return " ".join(flag.removesuffix(" yes") for flag in flags)
