"""The chart library, uPlot, as its PyPI package ships it."""

from importlib.util import find_spec
from pathlib import Path

from tankfuse_host.errors import Failure


def chart_library() -> dict[str, str]:
    """Its `js`, with our time axis, and its `css`."""
    spec = find_spec("uplot")  # found, not imported: the Python half is unused
    if spec is None or spec.origin is None:
        raise Failure("uplot-python is not installed; reinstall tankfuse")
    static = Path(spec.origin).parent / "static"
    scripts = (static / "uPlot.iife.js", Path(__file__).with_name("chart_axes.js"))
    return {
        "js": "\n".join(file.read_text("utf-8") for file in scripts),
        "css": (static / "uPlot.min.css").read_text("utf-8"),
    }
