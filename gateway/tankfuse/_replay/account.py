"""Everything that a replay has to say, gathered row by row for the command and for Python alike."""

from typing import TYPE_CHECKING

from tankfuse._replay.apart import Apart
from tankfuse._replay.layout import Figure, Layout
from tankfuse._replay.summary import NO_SUSPECTS, Summary
from tankfuse_host.files.trace import Trace, TraceRow

if TYPE_CHECKING:
    from tankfuse._replay.field_story import FieldStory
    from tankfuse_gateway.report.findings import Findings


class Account:
    """`fields` has each tank with places, if the method gives its field."""

    def __init__(self, trace: Trace, layout: Layout, with_fields: bool) -> None:
        self.apart, self._summary, self._layout = Apart(trace, layout), Summary(layout), layout
        self.fields: dict[str, FieldStory] = {}
        if with_fields and (placed := [tank for tank in layout.tanks if tank.places]):
            from tankfuse._replay import field_story  # only now, as numpy is slow to load

            self.fields = {t.name: field_story.FieldStory(t, trace.first, trace.last, trace.period) for t in placed}

    def add(self, row: TraceRow, figures: list[Figure]) -> None:
        self._summary.add(row[1], figures)
        self.apart.add(figures)
        for name, field in self.fields.items():
            field.add(row[0], self._layout.rows[name].result.zones, self._layout.rows[name].in_service)

    def lines(self, findings: "Findings | None" = None) -> list[str]:
        """With a report's `findings`, they also name the probes to pull."""
        apart = ["\n  ".join(finding) for finding in self.apart.findings()]
        to_pull = [
            f"{probe.advice.advice} {tank.name}/{probe.name}: {probe.advice.reason}"
            for tank in (findings.tanks if findings else ())
            for probe in tank.probes
            if probe.advice.is_to_pull
        ]
        zones = [f"{name}: {line}" for name, field in self.fields.items() for line in field.lines()]
        summary = [line for line in self._summary.lines() if not ((apart or to_pull) and line == NO_SUSPECTS)]
        return [*apart, *summary, *to_pull, *zones]
