"""Which requests fetch a unit's registers. They are as few as it allows, so that there are few answers to mix up."""

from collections.abc import Collection, Sequence

from tankfuse_gateway.sources.modbus.exchange import Read


def plan(wanted: Sequence[Read], refused: Collection[Read], rtu: bool, most: int) -> list[Read]:
    """The requests for a unit. One that was refused, perhaps for registers in between, gives way to narrower ones."""
    reads: list[Read] = []
    for merged in _merged(wanted, most):
        for read in sorted({part for part in wanted if is_within(part, merged)}) if merged in refused else [merged]:
            longer = _told_apart(read, reads, most) if rtu else read
            reads.append(read if longer in refused else longer)
    return reads


def is_within(part: Read, whole: Read) -> bool:
    return part.function == whole.function and 0 <= part.address - whole.address <= whole.count - part.count


def _told_apart(read: Read, others: Sequence[Read], most: int) -> Read:
    """The reads, each with a length of its own, since an RTU reply shows only its function and length."""
    while read.count < most and any(read.looks_like(other) for other in others):
        read = read._replace(count=read.count + 1)
    return read


def _merged(reads: Sequence[Read], most: int) -> list[Read]:
    merged: list[Read] = []
    for read in sorted(reads):
        last = merged[-1] if merged else None
        if last and last.function == read.function and read.address + read.count - last.address <= most:
            merged[-1] = last._replace(count=max(last.count, read.address + read.count - last.address))
        else:
            merged.append(read)
    return merged
