"""What a source hands to a tank."""

from collections.abc import Sequence
from dataclasses import dataclass

from tankfuse_core.link.messages import Message
from tankfuse_host.site.model import Channel


@dataclass(slots=True)
class Reading:
    """What a channel has said: a value in its quantity's unit, or a fault, or why it has said nothing."""

    channel: Channel
    value: float | None = None
    fault: str = ""
    silence: str = ""
    gone: bool = False  # with `silence`: it is known to have stopped, so its last value no longer stands
    age: float = 0.0  # seconds, by its own word
    dated: str = ""  # that word, for when it is too old to use
    repeated: bool = False  # it is the last message again, byte for byte, with no time in it
    unsure: float | None = None  # with `fault`: it is the value after all, if the rest of the tank bears that out
    recalled: bool = False  # it is of unknown age, as a retained message is
    earlier: Sequence["Reading"] = ()  # that came with it, for the history alone
    message: Message | None = None  # from one of our boards, which has corrected and filtered it already

    @property
    def trouble(self) -> str:
        return self.silence or self.fault


Poll = list[Reading]  # of one instrument's channels, at one time


def faults_of(poll: Poll) -> str | None:
    return "; ".join(reading.fault for reading in poll if reading.fault) or None
