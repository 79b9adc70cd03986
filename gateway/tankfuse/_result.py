"""What `tankfuse.replay` gives back."""

import logging
import os
from array import array
from collections.abc import Iterator
from datetime import UTC, datetime
from math import isnan, nan
from pathlib import Path
from typing import TYPE_CHECKING, Any

from tankfuse._inputs import InputError, as_input_errors
from tankfuse._methods import load_method
from tankfuse._replay.account import Account
from tankfuse._replay.engine import run_method
from tankfuse._replay.layout import Layout
from tankfuse._report.feed import Report
from tankfuse_gateway.report.page import check_target
from tankfuse_host.files.output import refuse_overwrite
from tankfuse_host.files.trace import Trace

if TYPE_CHECKING:
    import pandas

STATES = ("running", "empty")  # the columns that are true or false


class Result:
    """The figures of every probe, every tank and the plant, for each row.

    `summary` is what the command prints, and `findings` what it prints with --json. `episodes` are all its tanks'.
    """

    def __init__(self, trace: Trace, layout: Layout) -> None:
        self._sources, self._file = layout.sources, Path(trace.name)
        self._account = Account(trace, layout, True)
        self._report = Report(trace, layout, self._account)
        self._times, self._statuses = array("d"), list[str]()
        self._numbers = {name: array("d") for name in ("celsius", "sigma", *layout.further_columns)}
        for row, figures in run_method(load_method("default"), layout, trace):
            self._account.add(row, figures)
            self._report.add(row, figures)
            self._times.append(row[0])
            for source, (celsius, sigma, status) in zip(self._sources, figures, strict=True):
                numbers = layout.further(source) | {"celsius": celsius, "sigma": sigma}
                for name, column in self._numbers.items():
                    column.append(nan if (number := numbers.get(name)) is None else number)
                self._statuses.append(status)
        self._findings = self._report.finish("default")
        self.findings: dict[str, Any] = self._findings.as_json()
        self.episodes: list[dict[str, Any]] = [
            {"tank": name} | its for name, tank in self.findings["tanks"].items() for its in tank["episodes"]
        ]
        self.summary: str = "\n".join([*trace.warnings, *trace.understood(), *self._account.lines()])
        for finding in self._account.apart.findings():
            logging.getLogger("tankfuse").warning("%s", "\n  ".join(finding))

    def __repr__(self) -> str:
        return self.summary

    def __iter__(self) -> Iterator[dict[str, Any]]:
        """The rows of `to_pandas`, as dicts, with None for a missing number."""
        for at, status in enumerate(self._statuses):
            row, source = divmod(at, len(self._sources))
            numbers = {
                name: None if isnan(column[at]) else bool(column[at]) if name in STATES else column[at]
                for name, column in self._numbers.items()
            }
            time = datetime.fromtimestamp(self._times[row], UTC)
            yield {"time": time, "source": self._sources[source], **numbers, "status": status}

    def to_pandas(self) -> "pandas.DataFrame":
        """The table that `tankfuse replay --out` writes, with times in UTC. Raises ImportError without pandas."""
        try:
            import pandas
        except ImportError:
            raise ImportError("to_pandas needs pandas: pip install pandas, or iterate over the result") from None
        import numpy as np

        microseconds = np.round(1e6 * np.array(self._times)).astype("int64").repeat(len(self._sources))
        numbers: dict[str, Any] = {name: np.array(column) for name, column in self._numbers.items()}
        numbers |= {name: pandas.array(numbers[name], dtype="boolean") for name in STATES if name in numbers}
        first = {
            "time": pandas.to_datetime(microseconds, unit="us", utc=True),
            "source": self._sources * len(self._times),
        }
        first |= {name: numbers.pop(name) for name in ("celsius", "sigma")}
        return pandas.DataFrame(first | {"status": self._statuses} | numbers)

    def report(self, path: str | os.PathLike[str]) -> None:
        """Write the page that `tankfuse replay --report` writes. Raises InputError."""
        if not isinstance(path, str | os.PathLike):
            raise InputError('give the path of the page, as in "story.html"')
        with as_input_errors():
            check_target(target := Path(path))
            refuse_overwrite(target, self._file)
            self._report.save(self._findings, target)
