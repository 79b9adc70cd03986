"""`tankfuse.replay`: a whole recording, from a file or a pandas frame."""

import os
from collections.abc import Iterable, Sequence
from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING, Any

from tankfuse._inputs import InputError, as_input_errors, as_limits, is_list, number_in, numbers_in

if TYPE_CHECKING:
    import pandas

    from tankfuse._result import Result


def replay(
    recording: "str | os.PathLike[str] | pandas.DataFrame",
    *,
    heights: Iterable[float] | None = None,
    depth: float | None = None,
    limits: Sequence[float] | None = None,
    angles: Iterable[float] | None = None,
    tolerance: float | None = None,
    stirred: bool = False,
    level: str | int | None = None,
    running: str | int | None = None,
    setpoint: str | int | None = None,
    site: str | os.PathLike[str] | None = None,
    columns: str | Sequence[str] | None = None,
    time: str | int | None = None,
    header_row: int | None = None,
    unit: str | None = None,
    start: str | datetime | None = None,
    timezone: str | None = None,
    date_order: str | None = None,
    sheet: str | None = None,
    encoding: str | None = None,
    separator: str | None = None,
    skip_bad: bool = False,
    scale: float | None = None,
    transpose: bool = False,
    wide: bool = False,
    key: str | int | None = None,
) -> "Result":
    """Fuse a recording. Each keyword is the option of `tankfuse replay` that has its name. Raises InputError.

    A frame's time is its index, unless that only counts the rows. What had to be assumed is logged as a warning.
    """
    from tankfuse._frames import opened  # only now, so that `import tankfuse` is quick
    from tankfuse._replay.layout import Wishes, layout_of
    from tankfuse._result import Result
    from tankfuse_host.files.table import Options
    from tankfuse_host.site.places import DEEPEST, SHALLOWEST

    if header_row is not None and not isinstance(header_row, int):
        raise InputError("header_row: give a line's number, or 0 if there is no header")
    if heights is None and not (depth is None and angles is None):
        raise InputError(f"{'angles' if depth is None else 'depth'} goes with heights")
    options = Options(
        encoding=_text(encoding),
        sheet=_text(sheet),
        date_order=_one_of("date_order", date_order, ("dmy", "mdy", "ymd")),
        timezone=_text(timezone),
        unit=_one_of("unit", unit, ("C", "F", "K")),
        columns=",".join(map(str, columns)) if is_list(columns) and columns is not None else _text(columns),
        start=_text(start),
        header_row=header_row,
        time=_text(time),
        separator=_text(separator),
        skip_bad=skip_bad,
        scale=None if scale is None else number_in("scale", scale, -1e6, 1e6),
        transpose=transpose,
        wide=wide,
        key=_text(key),
    )
    signals = {"level": level, "running": running, "setpoint": setpoint}
    wishes = Wishes(
        None if site is None else Path(str(site)),
        as_limits(limits),
        None if heights is None else numbers_in("heights", heights, 0, DEEPEST),
        None if angles is None else numbers_in("angles", angles, -360, 360),
        None if depth is None else number_in("depth", depth, SHALLOWEST, DEEPEST),
        None if tolerance is None else number_in("tolerance", tolerance, 0.05, 50),
        bool(stirred),
        {name: str(column) for name, column in signals.items() if column is not None},
    )
    with as_input_errors(), opened(recording, options, wishes.columns()) as trace:
        return Result(trace, layout_of(trace, wishes))


def _text(value: Any) -> str | None:
    return None if value is None else str(value)


def _one_of(name: str, value: Any, choices: tuple[str, ...]) -> str | None:
    found = next((choice for choice in choices if str(value).lower() == choice.lower()), None)
    if value is not None and found is None:
        raise InputError(f"{name}: use one of {', '.join(choices)}")
    return found
