"""Opens a path or a pandas frame as a trace. A frame goes through the file reader, so both follow the same rules."""

import os
import sys
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

from tankfuse_host.errors import BadInput
from tankfuse_host.files.headings import mark_for
from tankfuse_host.files.table import Options
from tankfuse_host.files.trace import Trace


@contextmanager
def opened(recording: Any, options: Options, signals: Sequence[tuple[str, str]]) -> Iterator[Trace]:
    pandas = sys.modules.get("pandas")  # whoever has a frame has imported it
    if isinstance(recording, str | os.PathLike) and "\0" not in os.fsdecode(recording):
        yield Trace(Path(os.fsdecode(recording)), options, signals=signals)
    elif pandas and isinstance(recording, pandas.DataFrame):
        frame, time = _as_table(pandas, recording, options.time)
        with tempfile.TemporaryDirectory(prefix="tankfuse-") as folder:
            frame.to_csv(path := Path(folder) / "frame.csv", index=False, errors="replace")
            yield Trace(
                path, replace(options, header_row=1, separator=",", encoding="utf-8", time=time), "DataFrame", signals
            )
    else:
        raise BadInput(f"give the path of a file or a pandas DataFrame, not a {type(recording).__name__}")


def _as_table(pandas: Any, frame: Any, time: str | None) -> tuple[Any, str | None]:
    """With its index among the columns, unless that only counts the rows; and which column is the time."""
    if frame.empty:
        raise BadInput("DataFrame: it has no readings")
    names = ["/".join(map(str, name)) if isinstance(name, tuple) else str(name) for name in frame.columns]
    frame, index = frame.set_axis(names, axis="columns"), frame.index
    counts = index.nlevels == 1 and index.name is None and pandas.api.types.is_integer_dtype(index)
    if not counts:
        levels = [str(name or ("time" if index.nlevels == 1 else f"level {at}")) for at, name in enumerate(index.names)]
        frame = frame.rename_axis(levels).reset_index(allow_duplicates=True)
    frame = frame.reset_index(drop=True)
    for at, kind in enumerate(frame.dtypes):
        number = f"{mark_for(at + 1, list(frame.columns))}{at + 1}"
        if kind.kind == "m":
            frame.isetitem(at, frame.iloc[:, at].dt.total_seconds())
            time = time or (f"{number}:s" if "M" not in [other.kind for other in frame.dtypes] else None)
        elif kind.kind == "M":
            time = time or number
    numeric = all(kind.kind == "f" for kind in frame.dtypes)
    if counts and numeric and not time and not frame.iloc[:, 0].is_monotonic_increasing:
        raise BadInput('DataFrame: it has no times; make them its index, or give their spacing, as in time="row:5s"')
    return frame, time
