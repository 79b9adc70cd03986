"""A printable certificate: one HTML file with its plot inside."""

import base64
import io
from importlib.resources import files
from typing import Any

from jinja2 import Environment
from matplotlib.figure import Figure


def certificate(record: dict[str, Any]) -> str:
    template = files("tankfuse_deploy.calibration").joinpath("certificate.html").read_text("utf-8")
    return (
        Environment(autoescape=True)
        .from_string(template)
        .render(record, plot=record["points"] and _residual_plot(record))
    )


def _residual_plot(record: dict[str, Any]) -> str:
    figure = Figure(figsize=(7, 2.6), layout="constrained")
    axes, points, limit = figure.subplots(), record["points"], record["uncertainty"]
    axes.fill_between(record["range"], -limit, limit, color="0.88", label="expanded uncertainty")
    axes.axhline(0, color="0.4", linewidth=0.8)
    axes.plot([p["reference"] for p in points], [p["residual"] for p in points], "ko", label="residual")
    reach = 1.7 * max(limit, record["max_error"])
    axes.set(xlabel="Reference (°C)", ylabel="Fit − reference (°C)", ylim=(-reach, reach))
    axes.legend(loc="upper right", ncols=2, frameon=False)
    image = io.BytesIO()
    figure.savefig(image, format="png", dpi=150)
    return base64.b64encode(image.getvalue()).decode()
