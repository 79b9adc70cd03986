"""Feeds a replay's figures to the report."""

from base64 import b64encode
from pathlib import Path
from typing import TYPE_CHECKING

from tankfuse._replay.account import Account
from tankfuse._replay.layout import Figure, Layout
from tankfuse._report.story import TankStory
from tankfuse_gateway.report.findings import Findings
from tankfuse_gateway.report.page import page_of
from tankfuse_host.files.output import replacing
from tankfuse_host.files.trace import Trace, TraceRow

if TYPE_CHECKING:
    from tankfuse._replay.field_story import FieldStory

NUMBERS = 400_000  # in all the charts together, at about seven bytes each
LEAST_POINTS, MOST_POINTS = 100, 12_000  # of one series
UNEVEN = "Its probes keep parting and rejoining. If they are at different heights, give --heights."


class Report:
    def __init__(self, trace: Trace, layout: Layout, account: Account) -> None:
        self._trace, self._layout, self._account = trace, layout, account
        points = min(max(NUMBERS // (len(layout.sources) + 2 * len(layout.tanks)), LEAST_POINTS), MOST_POINTS)
        self._stride = 1 if trace.rows <= points else -(-2 * trace.rows // points)
        self._tanks = [TankStory(tank, self._stride, trace.period) for tank in layout.tanks]
        self._members = layout.member_figures

    def add(self, row: TraceRow, figures: list[Figure]) -> None:
        for members, story in zip(self._members, self._tanks, strict=True):
            running = (its := self._layout.rows.get(story.layout.name)) is None or its.running is not False
            story.add(row[0], row[2][story.layout.columns], figures[members.start : members.stop + 1], running)

    def finish(self, method: str) -> Findings:
        trace, layout, name = self._trace, self._layout, Path(self._trace.name).name
        notes = [line.replace(trace.name, name) for line in (*trace.understood(), *trace.warnings)]
        notes.append(
            f"The {method} method."
            + f" The charts show the least and greatest of every {self._stride} rows." * (self._stride > 1)
        )
        tanks = [story.finish(layout.calibration_days) for story in self._tanks]
        findings = Findings(
            name,
            trace.first,
            trace.last + trace.period,
            tanks,
            notes,
            list(self._account.apart.findings()),
            degrees=layout.degrees,
        )
        for tank in tanks:
            for probe in tank.probes:
                probe.learnt = layout.learnt.get(f"{tank.name}/{probe.name}", {})
            if field := self._account.fields.get(tank.name):
                tank.zones = list(field.lines())
            if rows := layout.disputed[tank.name]:
                tank.remarks.append(f"In {rows} of {trace.rows} rows it cannot be told which probes are right.")
            if 2 * rows > trace.rows and not findings.doubts and not any(probe.headline for probe in tank.probes):
                advice = "It cannot be told which are right. If they are not in one liquid, part them with --columns"
                findings.doubts.append([f"The probes of {tank.name} disagree for most of the recording", advice])
            tank.remarks += [UNEVEN] * (tank.name in layout.uneven)
        return findings

    def save(self, findings: Findings, path: Path) -> None:
        for tank in findings.tanks:
            if (field := self._account.fields.get(tank.name)) and not tank.picture:
                tank.picture = _picture(field)
        with replacing(path) as file:
            file.write(page_of(findings))


def _picture(field: "FieldStory") -> str:
    from tankfuse._replay.plot import field_png  # only now, as Matplotlib is slow to load

    return "data:image/png;base64," + b64encode(field_png(field)).decode()
