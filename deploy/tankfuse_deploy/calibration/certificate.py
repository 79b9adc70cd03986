"""A printable certificate, of a calibration or a field check: one HTML file with its plot inside."""

import base64
import io
from typing import Any

from jinja2 import Environment, PackageLoader
from matplotlib.figure import Figure


def certificate(record: dict[str, Any]) -> str:
    environment = Environment(loader=PackageLoader("tankfuse_deploy.calibration", "pages"), autoescape=True)
    if "verdict" in record:
        return environment.get_template("check.html").render(record)
    return environment.get_template("calibration.html").render(record, plot=record["points"] and _error_plot(record))


def _error_plot(record: dict[str, Any]) -> str:
    figure = Figure(figsize=(7, 2.3), layout="constrained")
    axes, points, limit = figure.subplots(), record["points"], record["tolerance"]
    references = [point["reference"] for point in points]
    axes.fill_between(record["range"], -limit, limit, color="0.88", label="tolerance")
    axes.axhline(0, color="0.4", linewidth=0.8)
    axes.plot(references, [point["as_found"] for point in points], "ko", fillstyle="none", label="as found")
    axes.plot(references, [point["residual"] for point in points], "k.", label="as left")
    axes.set(xlabel="Reference (°C)", ylabel="Error (°C)")
    axes.margins(y=0.15)
    figure.legend(loc="outside upper right", ncols=3, frameon=False)
    image = io.BytesIO()
    figure.savefig(image, format="png", dpi=150)
    return base64.b64encode(image.getvalue()).decode()
