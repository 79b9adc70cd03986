"""The estimation methods that `replay` and `compare` can run. docs/methods.md describes them."""

from importlib import import_module

from tankfuse._replay.layout import Method

METHODS = {
    "default": ("default", "run"),
    "sofe-sici": ("yang", "sofe_sici"),
    "batch": ("yang", "batch"),
    "layered": ("layered", "run"),
    "lainiotis-ci": ("lainiotis", "run"),
    "cksf": ("cksf", "run"),
    "mean": ("plain", "mean"),
    "median": ("plain", "median"),
}


def load_method(name: str) -> Method:
    """Imported on use, since most need numpy and the default does not."""
    module, function = METHODS[name]
    return getattr(import_module(f"{__name__}.{module}"), function)
