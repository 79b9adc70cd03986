"""Alarms that wait out their delay, both to rise and to clear, and survive a restart."""

import logging
from collections.abc import Collection

from tankfuse_gateway.store.journal import Journal

log = logging.getLogger("tankfuse.alarms")


class Alarms:
    """An alarm's key is its topic under `alarms/`. Callers add hysteresis by asking `in`."""

    def __init__(self, journal: Journal) -> None:
        self._journal = journal
        self.active: dict[str, dict[str, str]] = journal.store.notes.get("alarms", {})
        self._changing: dict[str, float] = {}
        self._muted: tuple[str, ...] = ()

    def __contains__(self, key: str) -> bool:
        return key in self.active

    def set(self, key: str, source: str, message: str | None, delay: float = 0.0, reword: bool = False) -> None:
        """`message` says what is wrong, or is None if nothing is. With `reword`, a new one is announced afresh."""
        if self._muted and key.startswith(self._muted):
            return
        if reword and message and key in self.active and self.active[key]["message"] != message:
            del self.active[key]
        if (message is not None) == (key in self.active):
            if self._changing:
                self._changing.pop(key, None)
            return
        now = self._journal.clock.now()
        if now - self._changing.setdefault(key, now) >= delay:
            del self._changing[key]
            if message is None:
                self._clear(key)
            else:
                self.active[key] = {"source": source, "message": message, "since": self._journal.stamp(now)}
                log.warning("alarm: %s: %s", source, message)
                self._announce(key, self.active[key], True)

    def mute(self, prefixes: list[str]) -> None:
        """Clear the alarms whose keys begin so, and raise no more of them."""
        if (muted := tuple(prefixes)) != self._muted:
            self._muted = muted
            self._changing = {key: since for key, since in self._changing.items() if not key.startswith(muted)}
            self.keep_only({key for key in self.active if not key.startswith(muted)})

    def repeat(self) -> None:
        """For a broker that has restarted and forgotten them."""
        for key, alarm in self.active.items():
            self._announce(key, alarm, True)

    def keep_only(self, wanted: Collection[str]) -> None:
        """Clear the alarms that nothing in the site could clear any more."""
        for key in [key for key in self.active if key not in wanted]:
            self._clear(key)

    def _clear(self, key: str) -> None:
        alarm = self.active.pop(key)
        log.info("cleared: %s: %s", alarm["source"], alarm["message"])
        self._announce(key, alarm | {"message": "cleared: " + alarm["message"]}, False)

    def _announce(self, key: str, alarm: dict[str, str], active: bool) -> None:
        self._journal.store.note("alarms", self.active)
        self._journal.emit("alarms/" + key, self._journal.clock.now(), {"active": active, **alarm})
