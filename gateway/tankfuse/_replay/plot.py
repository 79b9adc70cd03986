"""Draws probes, estimate, band and faults, one panel to a tank, and another for a field."""

import io
import warnings
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib import rc_context
from matplotlib.backend_bases import FigureCanvasBase
from matplotlib.dates import ConciseDateFormatter
from matplotlib.figure import Figure as Canvas

from tankfuse._replay.field_story import FieldStory
from tankfuse._replay.layout import Figure, Layout, TankLayout
from tankfuse._replay.summary import LASTING
from tankfuse_host.errors import BadInput
from tankfuse_host.files.output import replacing
from tankfuse_host.files.trace import TraceRow

MAX_ROWS = 6000  # longer traces are thinned
MAX_TANKS = 12


def _label_times(axes: Any) -> None:
    axes.xaxis.set_major_formatter(ConciseDateFormatter(axes.xaxis.get_major_locator()))
    axes.set_xlabel("UTC")


def field_png(field: FieldStory) -> bytes:
    canvas, file = Canvas(figsize=(11, 3.2), layout="constrained"), io.BytesIO()
    with warnings.catch_warnings(action="ignore"):
        field.draw(axes := canvas.subplots())
        _label_times(axes)
        canvas.savefig(file, format="png", dpi=110)
    return file.getvalue()


class Plot:
    def __init__(self, path: Path, layout: Layout, rows: int) -> None:
        self._format = path.suffix.lstrip(".").lower() or "png"
        if self._format not in FigureCanvasBase.get_supported_filetypes() or not path.absolute().parent.is_dir():
            raise BadInput(f"{path}: cannot draw there; name a .png, .svg or .pdf file in a folder that exists")
        self._path, self._layout = path, layout
        self._stride, self._seen = rows // MAX_ROWS + 1, 0
        self._rows: list[tuple[TraceRow, list[Figure]]] = []

    def add(self, row: TraceRow, figures: list[Figure]) -> None:
        if self._seen % self._stride == 0:
            self._rows.append((row, figures))
        self._seen += 1

    def save(
        self,
        title: str,
        truth: dict[str, dict[float, float]] | None = None,
        fields: dict[str, FieldStory] | None = None,
    ) -> None:
        tanks, fields = self._layout.tanks[:MAX_TANKS], fields or {}
        count = len(tanks) + sum(tank.name in fields for tank in tanks)
        with rc_context({"text.parse_math": False}), warnings.catch_warnings(action="ignore"):
            canvas = Canvas(figsize=(12, 0.6 + 2.8 * count), layout="constrained")
            panels = canvas.subplots(count, sharex=True, squeeze=False)[:, 0]
            free = iter(panels)
            for tank in tanks:
                self._draw(next(free), tank, (truth or {}).get(tank.name))
                if tank.name in fields:
                    fields[tank.name].draw(axes := next(free))
                    axes.set_title("\n".join(fields[tank.name].lines()), loc="left", fontsize="small")
            _label_times(panels[-1])
            canvas.suptitle(title + (f" (first {MAX_TANKS} tanks)" if len(self._layout.tanks) > MAX_TANKS else ""))
            with replacing(self._path, binary=True) as file:
                canvas.savefig(file, format=self._format, dpi=110)

    def _draw(self, axes: Any, tank: TankLayout, truth: dict[float, float] | None) -> None:
        at = self._layout.sources.index(tank.name)
        times = np.array([round(1000 * row[0]) for row, _ in self._rows], "datetime64[ms]")
        readings = np.array([row[2][tank.columns] for row, _ in self._rows], float)
        celsius, sigma = np.array([figures[at][:2] for _, figures in self._rows], float).T
        handles, labels = [], []
        for place, name in enumerate(tank.members):
            statuses = np.array([figures[at - len(tank.members) + place][2] for _, figures in self._rows])
            (dots,) = axes.plot(times, readings[:, place], ".", markersize=2, alpha=0.5, color=f"C{place % 10}")
            aside = np.isin(statuses, LASTING)
            # A strip along the bottom, in the probe's colour, while it is set aside.
            strip = 0.01 + 0.2 * place / max(len(tank.members), 6)
            axes.fill_between(
                times, strip, strip + 0.025, aside, color=dots.get_color(), transform=axes.get_xaxis_transform()
            )
            handles.append(dots)
            labels.append(f"{name} (bar: {', '.join(dict.fromkeys(statuses[aside]))})" if aside.any() else name)
        handles += [
            axes.fill_between(
                times, celsius - 1.96 * sigma, celsius + 1.96 * sigma, color="0.2", alpha=0.3, zorder=3, linewidth=0
            )
        ]
        handles += axes.plot(times, celsius, "k", linewidth=1, zorder=4)
        labels += ["95% band", "estimate"]
        if truth:
            handles += axes.plot(
                times, [truth.get(row[0], np.nan) for row, _ in self._rows], "r--", linewidth=1, zorder=5
            )
            labels.append("truth")
        if np.isfinite(celsius).any():  # dead probes and spikes would flatten everything else
            near = readings[np.abs(readings - celsius[:, None]) < (40 if tank.places else 4)]
            low, high = np.percentile(near, [0.5, 99.5]) if near.size else (np.inf, -np.inf)
            low, high = min(low, np.nanmin(celsius)), max(high, np.nanmax(celsius))
            axes.set_ylim(low - 0.2 * (high - low) - 0.05, high + 0.1 * (high - low) + 0.05)
        axes.set_ylabel(f"{tank.name} (°C)")
        axes.legend(
            handles,
            labels,
            loc="upper left",
            bbox_to_anchor=(1, 1),
            markerscale=5,
            fontsize="small",
            frameon=False,
            ncols=1 + len(labels) // 14,
        )
