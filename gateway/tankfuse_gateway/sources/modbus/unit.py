"""One unit on a line, with every instrument that is read through it."""

from collections.abc import Sequence
from contextlib import suppress

from tankfuse_gateway.fusion.samples import Sample, TapSample
from tankfuse_gateway.sources.modbus.exchange import Exchange, NoAnswer, Read, Refused
from tankfuse_gateway.sources.modbus.loops import decode, register_span
from tankfuse_gateway.sources.modbus.registers import decode_register, span_of
from tankfuse_gateway.sources.screen import Screen
from tankfuse_host.site.model import Analyser, Bus, Instrument, Tap

MOST_REGISTERS = 125  # in one read
MODE_TRIES = 3  # after which a module that ignores the question is taken not to know it


class Unit:
    """Its registers are read in as few requests as it allows, so that there are few answers to mix up."""

    def __init__(self, bus: Bus, instruments: Sequence[Instrument]) -> None:
        self.number, self.instruments = instruments[0].unit, instruments
        self._wanted = [self._read_for(instrument) for instrument in instruments]
        self._reads = _merged(self._wanted)
        if bus.scheme != "tcp":
            self._reads = _told_apart(self._reads)
        self._module = next((i.module for i in instruments if isinstance(i, Analyser) and i.module.modes), None)
        self._screens = {i: Screen(i) for i in instruments if isinstance(i, Tap)}
        self._modes: list[int] | None = None
        self._mode_tries = 0

    def poll(self, exchange: Exchange) -> list[Sample | TapSample]:
        """Raises NoAnswer if the unit is silent."""
        try:
            registers, refusals = self._registers(exchange)
        except NoAnswer:
            self._modes, self._mode_tries = None, 0  # it may be another module that comes back
            raise
        self._read_modes(exchange)
        samples: list[Sample | TapSample] = []
        for instrument, read in zip(self.instruments, self._wanted, strict=True):
            if read in refusals:
                samples.append(_silent(instrument, refusals[read]))
            elif isinstance(instrument, Tap):
                samples.append(decode_register(self._screens[instrument], registers[read.function]))
            else:
                samples.append(decode(instrument, registers[read.function], self._modes))
        if any(isinstance(sample, Sample) and sample.faults for sample in samples) and self._modes:
            self._mode_tries = 0  # so that a corrected mode is seen
        return samples

    def silent(self, cause: str) -> list[Sample | TapSample]:
        return [_silent(instrument, cause) for instrument in self.instruments]

    def _read_for(self, instrument: Instrument) -> Read:
        if isinstance(instrument, Analyser):
            function, span = instrument.module.function, register_span(instrument)
        else:
            assert instrument.register
            function, span = instrument.register.function, span_of(instrument.register)
        return Read(self.number, function, span.start, len(span))

    def _registers(self, exchange: Exchange) -> tuple[dict[int, dict[int, int]], dict[Read, str]]:
        """By function and address; and what was refused. A request that is still owed an answer is repeated
        first, so that a late answer can only be taken for an answer to the same question.
        """
        registers: dict[int, dict[int, int]] = {3: {}, 4: {}}
        refusals: dict[Read, str] = {}
        for read in sorted(self._reads, key=lambda read: read != exchange.owed.get(self.number)):
            try:
                registers[read.function].update(enumerate(exchange.read(read), read.address))
            except Refused as refusal:
                parts = {part for part in self._wanted if _within(part, read)}
                if read not in parts:  # perhaps for the registers in between, or after
                    self._reads = sorted({*self._reads, *parts} - {read})
                    return self._registers(exchange)
                refusals |= dict.fromkeys(parts, str(refusal))
        return registers, refusals

    def _read_modes(self, exchange: Exchange) -> None:
        if self._module and self._mode_tries < MODE_TRIES:
            self._mode_tries += 1
            with suppress(NoAnswer):
                with suppress(Refused):
                    self._modes = exchange.read(Read(self.number, 3, self._module.modes, self._module.channels))
                self._mode_tries = MODE_TRIES


def _silent(instrument: Instrument, cause: str) -> Sample | TapSample:
    return TapSample(instrument, silence=cause) if isinstance(instrument, Tap) else Sample(instrument, silence=cause)


def _within(part: Read, whole: Read) -> bool:
    return part.function == whole.function and 0 <= part.address - whole.address <= whole.count - part.count


def _told_apart(reads: Sequence[Read]) -> list[Read]:
    """An RTU reply shows only its function and length, so each read is given a length of its own."""
    apart: list[Read] = []
    for read in reads:
        while read.count < MOST_REGISTERS and any(r.function == read.function and r.count == read.count for r in apart):
            read = read._replace(count=read.count + 1)
        apart.append(read)
    return apart


def _merged(reads: Sequence[Read]) -> list[Read]:
    merged: list[Read] = []
    for read in sorted(reads):
        last = merged[-1] if merged else None
        if last and last.function == read.function and read.address + read.count - last.address <= MOST_REGISTERS:
            merged[-1] = last._replace(count=max(last.count, read.address + read.count - last.address))
        else:
            merged.append(read)
    return merged
