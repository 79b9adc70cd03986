"""The lines that one recipient is still owed, and how they are put into notices."""

from dataclasses import dataclass
from typing import NamedTuple

KINDS = ("failure", "warning", "success")  # as Apprise knows them, most urgent first
MOST_WAITING, MOST_SHOWN = 1000, 30  # lines
MOST_TRIES = 8  # of a line, once the service is known to work; about six minutes


class Line(NamedTuple):
    kind: str
    text: str
    key: str  # of its alarm
    ends: bool = False  # it says that the alarm is over


@dataclass
class Tries:
    failed: int = 0
    counted: int | None = None  # failures since the service has been seen to take something


class Queue:
    """While a service takes nothing, it is down, and its lines are kept. `given_up` counts the others."""

    def __init__(self) -> None:
        self.lines: dict[Line, Tries] = {}
        self.given_up = 0

    def add(self, lines: list[Line]) -> None:
        for line in lines:
            self.lines = {old: tries for old, tries in self.lines.items() if not (old.ends and old.key == line.key)}
            self.lines.setdefault(line, Tries())  # after which no all-clear that is out of date can follow it
        for line in self.in_order()[MOST_WAITING:]:
            del self.lines[line]
            self.given_up += 1

    def in_order(self) -> list[Line]:
        return sorted(self.lines, key=lambda line: (KINDS.index(line.kind), self.lines[line].failed))

    def next_notice(self, characters: int, passed_over: set[Line]) -> list[Line]:
        """The most urgent lines that fit, and at least one, in the order in which they came."""
        chosen: set[Line] = set()
        for line in [line for line in self.in_order() if line not in passed_over][: MOST_SHOWN + 1]:
            if (characters := characters - len(line.text) - 1) < -1 and chosen:
                break
            chosen.add(line)
        return [line for line in self.lines if line in chosen]

    def taken(self, lines: list[Line]) -> None:
        for line in lines:
            self.lines.pop(line, None)

    def service_works(self, taken: list[Line]) -> None:
        """It has taken these, perhaps for another recipient."""
        for line, tries in self.lines.items():
            if tries.counted is None and (tries.failed or line in taken):
                tries.counted = 0

    def failed(self, lines: list[Line]) -> None:
        for line in self.lines.keys() & lines:
            tries = self.lines[line]
            tries.failed += 1
            if tries.counted is not None:
                tries.counted += 1
                if tries.counted >= MOST_TRIES:
                    del self.lines[line]
                    self.given_up += 1


def summarised(lines: list[Line]) -> list[Line]:
    """Of a flood of alarms, the most urgent and a count of the rest."""
    if len(lines) <= MOST_SHOWN:
        return lines
    lines = sorted(lines, key=lambda line: KINDS.index(line.kind))
    return [*lines[:MOST_SHOWN], Line(lines[MOST_SHOWN].kind, f"and {len(lines) - MOST_SHOWN} more", "")]
