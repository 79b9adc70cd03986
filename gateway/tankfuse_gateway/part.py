"""What a source or an output is to the service."""

from collections.abc import Callable, Iterable
from typing import Any

from tankfuse_gateway.boundary import Boundary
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

    def note(self, topic: str, payload: dict[str, Any]) -> None:
        """An output is told of each message as it is made."""

    def report(self) -> dict[str, Any]:
        """Its fields of the `gateway` topic. Other threads call this too."""
        return {}

    def troubles(self) -> Iterable[Trouble]:
        """Its health, which `/healthz`, `doctor` and the `gateway` topic all go by. Other threads call this too."""
        return ()

    def close(self) -> None:
        pass

    def abandon(self) -> None:
        """It has raised an exception, and another will take its place."""
        self.close()


class Supervised(Part):
    """A part inside its boundary. After an exception it is left alone for a pause, and then made afresh."""

    def __init__(self, make: Callable[[Site], Part], site: Site, boundary: Boundary) -> None:
        self.part, self.boundary, self._make, self._site = make(site), boundary, make, site
        self._is_open = True

    def configure(self, site: Site) -> None:
        self._site = site
        self._call(self.part.configure, site)

    def watches(self) -> Iterable[Watch]:
        return self._call(self.part.watches) or ()

    def step(self, now: float) -> None:
        if self.boundary.is_down:
            self._abandon()
            if self.boundary.restart_is_due(now):
                with self.boundary:
                    self.part, self._is_open = self._make(self._site), True
                    self.part.configure(self._site)
        self._call(self.part.step, now)

    def note(self, topic: str, payload: dict[str, Any]) -> None:
        self._call(self.part.note, topic, payload)

    def report(self) -> dict[str, Any]:
        with self.boundary:
            return self.part.report()
        return {}

    def troubles(self) -> Iterable[Trouble]:
        return self._call(lambda: list(self.part.troubles())) or ()

    def close(self) -> None:
        self._call(self.part.close)
        if self.boundary.is_down:
            self._abandon()

    def _call(self, method: Callable[..., Any], *arguments: Any) -> Any:
        if not self.boundary.is_down:
            try:
                return method(*arguments)
            except Exception:
                with self.boundary:  # only now, since this is called for every message
                    raise
        return None

    def _abandon(self) -> None:
        if self._is_open:
            self._is_open = False
            with self.boundary:
                self.part.abandon()
