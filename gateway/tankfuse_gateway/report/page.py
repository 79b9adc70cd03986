"""Writes findings as one page, which needs no other file."""

from importlib.resources import files
from pathlib import Path
from typing import Any

from jinja2 import Environment

from tankfuse_gateway.fusion.drift import BLIND_SPOT
from tankfuse_gateway.report.findings import MOST_ALARMS, Findings, TankFindings
from tankfuse_host.charts import chart_library
from tankfuse_host.errors import BadInput
from tankfuse_host.files.times import iso
from tankfuse_host.words import in_degrees, span_words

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


def page_of(findings: Findings) -> str:
    scale, zero = (1.8, 32.0) if findings.degrees == "F" else (1.0, 0.0)
    environment, here, unit = Environment(autoescape=True), files(__package__), f" °{findings.degrees}"

    def degrees(celsius: float, form: str = "%.2f") -> str:
        return form % (scale * celsius + zero) + unit

    def difference(celsius: float, form: str = "%+.2f") -> str:
        return form % (scale * celsius) + unit

    environment.filters |= {
        "moment": lambda seconds: iso(round(seconds))[:-1].replace("T", " "),
        "span": span_words,
        "degrees": degrees,
        "difference": difference,
        "converted": lambda text: in_degrees(text, findings.degrees),
    }
    probes = [(tank, probe) for tank in findings.tanks for probe in tank.probes]
    suspects = [(tank, probe, probe.headline) for tank, probe in probes if probe.headline]
    return environment.from_string(here.joinpath("report.html").read_text("utf-8")).render(
        findings=findings,
        standing=[(tank, its) for tank in findings.tanks for its in tank.episodes if its.ongoing and not its.probe],
        suspects=sorted(suspects, key=lambda its: (its[2].ongoing, its[1].seconds_aside), reverse=True),
        to_pull=sorted((its for its in probes if its[1].advice.is_to_pull), key=lambda its: its[1].advice.due or ""),
        alarms=findings.alarms.most_common(MOST_ALARMS),
        blind_spot=BLIND_SPOT,
        why=WHY,
        charts=[_chart(tank) | {"scale": scale, "zero": zero, "unit": unit} for tank in findings.tanks],
        library=chart_library(),
        script=here.joinpath("report.js").read_text("utf-8"),
    )


def _chart(tank: TankFindings) -> dict[str, Any]:
    return tank.chart | {
        "names": [probe.name for probe in tank.probes],
        "limits": [limit for limit in (tank.low, tank.high) if limit is not None],
        "episodes": [
            [[its.first, its.last] for its in tank.episodes if its.probe == probe.name] for probe in tank.probes
        ],
    }
