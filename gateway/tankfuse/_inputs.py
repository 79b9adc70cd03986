"""What callers from Python give, checked."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from math import isfinite
from typing import Any

from tankfuse_host.errors import Failure, shown


class InputError(ValueError):
    """An argument, a reading or a file cannot be used. The message says which, and why."""

    __module__ = "tankfuse"


@dataclass(frozen=True)
class Place:
    """Where a probe is: metres above the floor, and degrees clockwise from north unless it is on a vertical string."""

    __module__ = "tankfuse"

    height: float
    angle: float | None = None

    def __post_init__(self) -> None:
        number_in("height", self.height, 0, 1000)
        if self.angle is not None:
            number_in("angle", self.angle, -360, 360)


def as_number(name: str, value: Any) -> float:
    """Text and booleans are not numbers, though `float` would take them."""
    try:
        if not isinstance(value, str | bytes | bool):
            return float(value)
    except (TypeError, ValueError, OverflowError):
        pass
    raise InputError(f"{name}: {shown(value)} is not a number")


def number_in(name: str, value: Any, low: float, high: float) -> float:
    if not (isfinite(number := as_number(name, value)) and low <= number <= high):
        raise InputError(f"{name}: {number:g} is not from {low:g} to {high:g}")
    return number


@contextmanager
def as_input_errors() -> Iterator[None]:
    try:
        yield
    except Failure as error:
        raise InputError(str(error)) from None
    except (FileNotFoundError, IsADirectoryError, NotADirectoryError, PermissionError) as error:
        raise InputError(f"{error.filename}: {error.strerror}") from None


def is_list(value: Any) -> bool:
    return isinstance(value, Iterable) and not isinstance(value, str | bytes)


def numbers_in(name: str, values: Any, low: float, high: float) -> list[float]:
    if not (numbers := [number_in(name, value, low, high) for value in values] if is_list(values) else []):
        raise InputError(f"{name}: give a list of numbers")
    return numbers


def as_limits(limits: Any) -> tuple[float, float] | None:
    if limits is None:
        return None
    if len(ends := numbers_in("limits", limits, -200, 850)) != 2 or ends[0] >= ends[1]:
        raise InputError("limits: give the low one and the high one, as in (38, 45)")
    return ends[0], ends[1]
