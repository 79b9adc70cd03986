"""Writes the page."""

from base64 import b64encode
from importlib.resources import files
from pathlib import Path
from typing import TYPE_CHECKING

from jinja2 import Environment

from tankfuse._replay.account import Account
from tankfuse._replay.layout import Figure, Layout
from tankfuse._report.story import ProbeStory, TankStory
from tankfuse_host.charts import chart_library
from tankfuse_host.errors import BadInput
from tankfuse_host.files.output import replacing
from tankfuse_host.files.times import iso
from tankfuse_host.files.trace import Trace, TraceRow
from tankfuse_host.words import span_words

if TYPE_CHECKING:
    from tankfuse._replay.field_story import FieldStory

NUMBERS = 400_000  # in all the charts together, at about seven bytes each
LEAST_POINTS, MOST_POINTS = 100, 12_000  # of one series
WHY = {
    "offset": "read hotter than its peers",
    "cold": "read colder than its peers",
    "stuck": "stuck at one value",
    "fault": "gave a fault value",
    "silent": "gave no readings",
}


def check_target(path: Path) -> None:
    if path.is_dir() or not path.absolute().parent.is_dir():
        raise BadInput(f"{path}: cannot write there; name an .html file in a folder that exists")


class Report:
    def __init__(self, trace: Trace, layout: Layout) -> None:
        self._trace, self._layout = trace, layout
        points = min(max(NUMBERS // (len(layout.sources) + 2 * len(layout.tanks)), LEAST_POINTS), MOST_POINTS)
        self._stride = 1 if trace.rows <= points else -(-2 * trace.rows // points)
        self._tanks = [TankStory(tank, self._stride, trace.period) for tank in layout.tanks]
        self._members = layout.member_figures

    def add(self, row: TraceRow, figures: list[Figure]) -> None:
        for members, story in zip(self._members, self._tanks, strict=True):
            story.add(row[0], row[2][story.layout.columns], figures[members.start : members.stop + 1])

    def save(self, path: Path, method: str, account: Account) -> None:
        for story in self._tanks:
            story.chart.finish()
        suspects = [(story, probe) for story in self._tanks for probe in story.probes if probe.headline]
        environment = Environment(autoescape=True)
        environment.filters |= {
            "moment": lambda seconds: iso(round(seconds))[:-1].replace("T", " "),
            "span": span_words,
        }
        here, name = files("tankfuse._report"), Path(self._trace.name).name
        page = environment.from_string(here.joinpath("report.html").read_text("utf-8")).render(
            title=name,
            method=method,
            understood=[
                line.replace(self._trace.name, name) for line in (*self._trace.understood(), *self._trace.warnings)
            ],
            tanks=self._tanks,
            learnt=self._layout.learnt,
            suspects=sorted(suspects, key=lambda pair: _urgency(pair[1]), reverse=True),
            fields={name: (list(field.lines()), _picture(field)) for name, field in account.fields.items()},
            apart=list(account.apart.findings()),
            disputed=self._layout.disputed,
            rows=self._trace.rows,
            uneven=self._layout.uneven,
            stride=self._stride,
            why=WHY,
            charts=[_chart(story) for story in self._tanks],
            library=chart_library(),
            script=here.joinpath("report.js").read_text("utf-8"),
        )
        with replacing(path) as file:
            file.write(page)


def _urgency(probe: ProbeStory) -> tuple[bool, float]:
    """One that is still set aside at the end, and then the longest set aside."""
    return probe.headline is probe.current, probe.seconds_aside


def _chart(story: TankStory) -> dict[str, object]:
    layout = story.layout
    return {
        "times": story.chart.times,
        "series": story.chart.series,
        "names": layout.members,
        "limits": [limit for limit in (layout.low, layout.high) if limit is not None],
        "episodes": [[[episode.first, episode.last] for episode in probe.episodes] for probe in story.probes],
    }


def _picture(field: "FieldStory") -> str:
    from tankfuse._replay.plot import field_png  # only now, as Matplotlib is slow to load

    return "data:image/png;base64," + b64encode(field_png(field)).decode()
