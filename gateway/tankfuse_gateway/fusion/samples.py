"""What a source hands to a tank."""

from dataclasses import dataclass, field

from tankfuse_host.site.model import Analyser


@dataclass(frozen=True)
class Sample:
    """One poll of an analyser. Each loop has a value or a fault, unless `silence` says why none was read."""

    analyser: Analyser
    values: dict[str, float] = field(default_factory=dict)
    faults: dict[str, str] = field(default_factory=dict)
    silence: str | None = None
