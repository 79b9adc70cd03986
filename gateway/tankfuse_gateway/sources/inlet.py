"""What a source is given."""

from collections.abc import Callable
from dataclasses import dataclass

from tankfuse_gateway.alarms.book import Alarms
from tankfuse_gateway.control import Control
from tankfuse_gateway.store.journal import Journal
from tankfuse_gateway.tanks.calibrations import Calibrations
from tankfuse_gateway.tanks.plant import Plant


@dataclass(frozen=True)
class Inlet:
    plant: Plant  # takes its samples
    journal: Journal  # takes its own health
    alarms: Alarms
    calibrations: Calibrations
    control: Control
    wake: Callable[[], None]  # for a thread that has something for `step`
