"""What a source or an output is to the service."""

from collections.abc import Iterable
from typing import Any

from tankfuse_host.site.model import Site

Watch = tuple[int, bool]  # a descriptor to wait on, and whether there is output waiting for it
Trouble = tuple[str, str]  # what is not working, and why, with what to do


class Part:
    """Every method is called from the loop, and none may block. A part overrides those that it needs."""

    def configure(self, site: Site) -> None:
        """Called at the start, and after each reload."""

    def watches(self) -> Iterable[Watch]:
        return ()

    def step(self, now: float) -> None:
        """Deal with whatever has happened or is due. Called at least four times a second."""

    def report(self) -> dict[str, Any]:
        """Its fields of the `gateway` topic. Other threads call this too."""
        return {}

    def troubles(self) -> Iterable[Trouble]:
        """Its health, which `/healthz`, `doctor` and the `gateway` topic all go by. Other threads call this too."""
        return ()

    def close(self) -> None:
        pass
