"""A bench board's clock, as its `time` and `select` modules. Time moves only when the firmware waits."""

import select
import struct
import sys

from tankfuse_hil.onboard import protocol

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

TICKS_PERIOD = 1 << 30  # as on the ESP32
FIRST_TICK = TICKS_PERIOD - 60000  # so that every run crosses the wrap-around


class World:
    POLLIN = select.POLLIN

    def __init__(self, config: "dict[str, Any]") -> None:
        self.now = config["now"]
        self.chips: list[Any] = []
        self.watchdog: Any = None
        self.at_prompt = False
        self.keeps_step = False  # whether it waits for the bench to catch up with its sleeps, as datagrams queue
        self._boot = self.bench_now = self.now
        self._wakes = 0
        self.wake_pipe = open(config["wake"], "rb", 0)
        self._reports = open(config["report"], "wb", 0)

    def ticks_ms(self) -> int:
        return (self.now - self._boot + FIRST_TICK) % TICKS_PERIOD

    def ticks_diff(self, later: int, earlier: int) -> int:
        return (later - earlier + TICKS_PERIOD // 2) % TICKS_PERIOD - TICKS_PERIOD // 2

    def sleep_ms(self, milliseconds: int) -> None:
        self.now += milliseconds

    def sleep(self, seconds: float) -> None:
        self.now += round(1000 * seconds)

    def pause(self, milliseconds: int) -> None:
        """Sleep as `sleep_ms` does, but in step with the bench."""
        end, poll = self.now + milliseconds, Poll(self)
        while self.now < end:
            poll.poll(end - self.now)

    def show_prompt(self) -> None:
        """Tell the bench that the board is at its prompt, and how long the watchdog has left."""
        self.at_prompt = True
        self.report(protocol.AT_PROMPT, max(self.watchdog.deadline - self.now, 1) if self.watchdog else 0)

    def poll(self) -> "Poll":
        return Poll(self)

    def report(self, kind: int, value: int = 0) -> None:
        self._reports.write(struct.pack(protocol.REPORT, kind, self._wakes, value))

    def catch_up(self) -> None:
        """Wait until the bench's clock has reached this one, if the board keeps step with it."""
        while self.keeps_step and self.bench_now < self.now:
            self.report(protocol.WAITING, self.now)
            self.take_wake()

    def reset(self, cause: int) -> None:
        self.watchdog = None
        self.catch_up()
        self.report(protocol.RESETTING, cause)
        self.wake_pipe.read()  # until the bench cuts the power
        sys.exit()

    def take_wake(self) -> None:
        layout = protocol.WAKE + protocol.TERMINALS * len(self.chips)
        wake = self.wake_pipe.read(struct.calcsize(layout))
        if not wake:  # the bench has gone
            sys.exit()
        self._wakes += 1
        fields = struct.unpack(layout, wake)
        self.bench_now, self.now = fields[0], max(fields[0], self.now)
        for at, chip in enumerate(self.chips):
            chip.ohms, chip.wiring = fields[1 + 2 * at], protocol.WIRING[fields[2 + 2 * at]]
        if self.watchdog and self.now > self.watchdog.deadline:
            self.reset(protocol.WATCHDOG_RESET)


class Poll:
    def __init__(self, world: World) -> None:
        self._world = world
        self._streams, self._or_wake, self._wake = select.poll(), select.poll(), select.poll()
        for poll in (self._or_wake, self._wake):
            poll.register(world.wake_pipe, select.POLLIN)

    def register(self, stream: "Any", events: int) -> None:
        self._streams.register(getattr(stream, "file", stream), events)
        if stream is sys.stdin:  # the bench knows nothing of the console, but wakes the board for its UARTs
            self._or_wake.register(stream, events)

    def unregister(self, stream: "Any") -> None:
        self._streams.unregister(stream.file)

    def poll(self, milliseconds: int) -> "list[Any]":
        if milliseconds:
            self._world.catch_up()
        ready = self._streams.poll(0)
        if milliseconds and not ready:
            self._world.report(protocol.WAITING, self._world.now + milliseconds)
            self._or_wake.poll()
            if self._wake.poll(0):
                self._world.take_wake()
            ready = self._streams.poll(0)
        return ready
