"""What carries each kind of link on the bench: a radio mesh, a cable to the host, or a wire between two boards."""

from pathlib import Path
from typing import Any

from tankfuse_hil.bench.adapter import Adapter
from tankfuse_hil.bench.board import Uart, VirtualBoard
from tankfuse_hil.bench.xbee import Mesh, XBee
from tankfuse_host.site.links import CableLink, RadioLink
from tankfuse_host.site.load import pan_id_of
from tankfuse_host.site.model import Board, Site
from tankfuse_host.site.settings import BAUD

GATEWAY_ADDRESS = bytes.fromhex("0013A20041FFFFFF")
KEY = bytes(range(1, 17))


class Medium:
    """One kind of link on the bench. Times are the bench's, in ms. A medium overrides what it needs."""

    def connect(self, board: Board, virtual: VirtualBoard, setting: dict[str, Any]) -> None:
        """Attach a board, if this entry of the `links` in its settings is of this kind."""

    def advance(self, now: int) -> None:
        """Deliver what is due by now."""

    def next_due(self) -> int | None:
        return None

    def mute(self, board: str, muted: bool) -> None:
        """Lose all that a board sends, or stop losing it."""

    def descriptors(self) -> list[int]:
        """Its own sockets, on which the host may send to boards."""
        return []

    def pump(self) -> None:
        """Take what has come on them."""

    def has_sent_to_host(self) -> bool:
        """Whether it has sent the gateway anything from them, since this was last asked."""
        return False

    def close(self) -> None:
        pass


class Radios(Medium):
    """The site's XBees, by board and "gateway", on one mesh. The gateway's is plugged into `adapters`."""

    def __init__(self, site: Site, adapters: dict[str, Adapter], seed: int) -> None:
        self.mesh, self._pan_id = Mesh(seed), pan_id_of(site)
        self.radios: dict[str, XBee] = {}
        if site.radio:
            adapters["gateway"] = Adapter.for_radio(Path(site.radio.port), self._add("gateway", GATEWAY_ADDRESS))

    def connect(self, board: Board, virtual: VirtualBoard, setting: dict[str, Any]) -> None:
        if setting["to"] == "radio" and (link := board.link(RadioLink)):
            uart = virtual.connect(setting["tx"], setting["rx"])
            if link.address:
                radio = self._add(board.name, link.address)
                uart.sink, radio.output = radio.write, uart.write

    def advance(self, now: int) -> None:
        self.mesh.advance(now)

    def next_due(self) -> int | None:
        return self.mesh.next_due()

    def mute(self, board: str, muted: bool) -> None:
        if radio := self.radios.get(board):
            (self.mesh.muted.add if muted else self.mesh.muted.discard)(radio.address)

    def _add(self, name: str, address: bytes) -> XBee:
        first = not self.radios
        self.radios[name] = radio = XBee(self.mesh, address)
        radio.set_up(self._pan_id, KEY, coordinator=first)
        return radio


class Wires(Medium):
    """Serial cables from boards to `adapters` on the host, and the wire between a head and a node."""

    def __init__(self, adapters: dict[str, Adapter]) -> None:
        self._adapters = adapters
        self._loose_ends: dict[str, Uart] = {}  # by tank

    def connect(self, board: Board, virtual: VirtualBoard, setting: dict[str, Any]) -> None:
        if setting["to"] not in ("gateway", "node"):
            return
        uart = virtual.connect(setting["tx"], setting["rx"])
        if setting["to"] == "gateway" and (cable := board.link(CableLink)):
            self._adapters[board.name] = adapter = Adapter(Path(cable.port), uart.write, lambda: BAUD)
            uart.sink = adapter.write
        elif (other := self._loose_ends.setdefault(board.tank, uart)) is not uart:
            uart.sink, other.sink = other.write, uart.write
