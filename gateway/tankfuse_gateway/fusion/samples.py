"""What a source hands to a tank."""

from dataclasses import dataclass, field

from tankfuse_host.site.model import Analyser, Tap


@dataclass(frozen=True)
class Sample:
    """One poll of an analyser. Each loop has a value or a fault, unless `silence` says why none was read."""

    analyser: Analyser
    values: dict[str, float] = field(default_factory=dict)
    faults: dict[str, str] = field(default_factory=dict)
    silence: str | None = None

    @property
    def fault(self) -> str | None:
        return "; ".join(self.faults.values()) or None


@dataclass(frozen=True)
class TapSample:
    """What one of the plant's existing probes has said: a temperature or a fault, or why it has said nothing."""

    tap: Tap
    celsius: float | None = None
    fault: str = ""
    silence: str | None = None
    age: float = 0.0  # seconds, by its own word
    dated: str = ""  # that word, for when it is too old to use
    repeated: bool = False  # it is the last message again, byte for byte, with no time in it
