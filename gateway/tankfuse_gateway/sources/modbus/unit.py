"""One unit on a line, with every instrument that is read through it."""

from collections.abc import Sequence

from tankfuse_gateway.fusion.readings import Poll, Reading
from tankfuse_gateway.sources.modbus.exchange import Exchange, NoAnswer, Read, Refused, Withheld
from tankfuse_gateway.sources.modbus.loops import decode, register_span
from tankfuse_gateway.sources.modbus.plan import is_within, plan
from tankfuse_gateway.sources.modbus.registers import decode_register, span_of
from tankfuse_gateway.sources.screen import Screen
from tankfuse_host.site.model import Analyser, Bus, ExternalChannel, Instrument

MODE_TRIES = 3  # polls in a row in which a module that does not tell its modes is asked for them
ASK_AGAIN_SECONDS = 60.0  # for the modes, and for whatever the unit has refused


class Unit:
    """One Modbus unit and its instruments. A refusal that it has given is remembered for a minute at most."""

    def __init__(self, bus: Bus, instruments: Sequence[Instrument]) -> None:
        self.number, self.instruments = instruments[0].unit, instruments
        self._rtu, self._most = bus.scheme != "tcp", bus.max_registers
        self._wanted = [self._read_for(instrument) for instrument in instruments]
        self._refused: set[Read] = set()
        self._analysers = [i for i in instruments if isinstance(i, Analyser) and i.module.modes]
        self._screens = {i: Screen(i) for i in instruments if isinstance(i, ExternalChannel)}
        self._modes: list[int] | None = None
        self._mode_tries = MODE_TRIES  # that are left
        self._modes_are_known = False
        self._ask_again_at = 0.0

    def poll(self, exchange: Exchange) -> list[Poll]:
        """Read a sample for each of the unit's instruments. Raises NoAnswer if the unit is silent."""
        if (now := exchange.now()) >= self._ask_again_at:
            self._ask_again_at, self._refused = now + ASK_AGAIN_SECONDS, set()
            self._mode_tries, self._modes_are_known = max(self._mode_tries, 1), False
        try:
            registers, refusals = self._registers(exchange)
        except NoAnswer:
            self._mode_tries, self._modes_are_known = MODE_TRIES, False  # it may be another module that comes back
            raise
        if self._mode_tries and not (self._modes_are_known and self._loops_are_sound(registers, refusals)):
            self._read_modes(exchange)
        polls: list[Poll] = []
        for instrument, read in zip(self.instruments, self._wanted, strict=True):
            if read in refusals:
                polls.append(_silent(instrument, refusals[read]))
            elif isinstance(instrument, ExternalChannel):
                polls.append([decode_register(self._screens[instrument], registers[read.function])])
            else:
                polls.append(decode(instrument, registers[read.function], self._modes, self._modes_are_known))
        return polls

    def silent(self, cause: str) -> list[Poll]:
        return [_silent(instrument, cause) for instrument in self.instruments]

    def _read_for(self, instrument: Instrument) -> Read:
        if isinstance(instrument, Analyser):
            function, span = instrument.module.function, register_span(instrument)
        else:
            assert instrument.register
            function, span = instrument.register.function, span_of(instrument.register)
        return Read(self.number, function, span.start, len(span))

    def _registers(self, exchange: Exchange) -> tuple[dict[int, dict[int, int]], dict[Read, str]]:
        """The unit's registers by function and address, and what was refused. A request that is still owed an answer is
        repeated first, so that a late answer can only be taken for one to the same question.
        """
        registers: dict[int, dict[int, int]] = {3: {}, 4: {}}
        refusals: dict[Read, str] = {}
        reads = plan(self._wanted, self._refused, self._rtu, self._most)
        for read in sorted(reads, key=lambda read: read != exchange.owed.get(self.number)):
            try:
                registers[read.function].update(enumerate(exchange.read(read), read.address))
            except (Refused, Withheld) as refusal:
                if isinstance(refusal, Refused):
                    self._refused.add(read)
                if plan(self._wanted, self._refused, self._rtu, self._most) != reads:
                    return self._registers(exchange)
                refusals |= {part: str(refusal) for part in self._wanted if is_within(part, read)}
        return registers, {part: why for part, why in refusals.items() if not _has(registers, part)}

    def _loops_are_sound(self, registers: dict[int, dict[int, int]], refusals: dict[Read, str]) -> bool:
        """Whether the current loops read plausibly. If not, the modes may have changed since they were read."""
        return not any(
            reading.fault
            for analyser in self._analysers
            if self._read_for(analyser) not in refusals
            for reading in decode(analyser, registers[analyser.module.function], self._modes, False)
        )

    def _read_modes(self, exchange: Exchange) -> None:
        for module in [analyser.module for analyser in self._analysers[:1]]:
            assert module.modes
            try:
                self._modes = exchange.read(Read(self.number, 3, module.modes, module.channels))
                self._mode_tries, self._modes_are_known = MODE_TRIES, True
            except NoAnswer:
                self._mode_tries, self._modes_are_known = self._mode_tries - 1, False


def _silent(instrument: Instrument, cause: str) -> Poll:
    return [Reading(channel, silence=cause) for channel in instrument.channels]


def _has(registers: dict[int, dict[int, int]], read: Read) -> bool:
    return all(address in registers[read.function] for address in range(read.address, read.address + read.count))
