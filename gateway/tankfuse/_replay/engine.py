"""Feeds a trace's rows to a method, and pairs each with its figures."""

from collections import deque
from collections.abc import Iterator

from tankfuse._replay.layout import Figure, Layout, Method, Step
from tankfuse_host.files.trace import Trace, TraceRow


def run_method(method: Method, layout: Layout, trace: Trace) -> Iterator[tuple[TraceRow, list[Figure]]]:
    """A method may read ahead. A row that was logged twice is no new evidence, and gets the same figures."""
    waiting: deque[list[TraceRow]] = deque()

    def steps() -> Iterator[Step]:
        group: list[TraceRow] = []
        seconds = 0.0
        for row in trace:
            if group and (row[0] != group[0][0] or row[2] != group[0][2]):
                waiting.append(group)
                yield seconds, group[0][2]
                seconds, group = row[0] - group[0][0], []
            group.append(row)
        waiting.append(group)
        yield seconds, group[0][2]

    for figures in method(layout, steps()):
        for row in waiting.popleft():
            yield row, figures
