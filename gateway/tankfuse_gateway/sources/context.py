"""What a source is given."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from tankfuse_gateway.alarms.book import Alarms
from tankfuse_gateway.control import Control, Handlers
from tankfuse_gateway.store.journal import Journal
from tankfuse_gateway.tanks.calibrations import Calibrations
from tankfuse_gateway.tanks.plant import Plant


@dataclass(frozen=True)
class SourceContext:
    plant: Plant  # takes its readings
    journal: Journal  # takes its own health
    alarms: Alarms
    calibrations: Calibrations
    handlers: Handlers  # of the requests that tools make
    control: Callable[[], Control]
    state: Path
    wake: Callable[[], None]  # for a thread that has something for `step`
