"""What `make bench` measures. Each comparison is a ratio taken within one run. Needs the dev extra."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Result:
    what: str
    figure: str
    target: str = ""
    met: bool = True
