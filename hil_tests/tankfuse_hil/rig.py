"""A rig file says what a trace is replayed on: the virtual bench, or real boards on serial ports."""

from dataclasses import dataclass, field
from pathlib import Path

from tankfuse._replay.layout import Method
from tankfuse_host.errors import BadInput
from tankfuse_host.site.load import load_site
from tankfuse_host.site.model import Site
from tankfuse_host.site.section import read_root

FORMAT = 1
BENCH_LINKS = ("radio", "wifi")
BENCH_SHAPE = {"tank1": ["p1", "p2", "p3"], "tank2": ["p1", "p2"]}


@dataclass(frozen=True)
class Rig:
    """What a trace is replayed on; with no site, the bench. `consoles` gives each TANK/PROBE's USB port."""

    site: Site | None = None
    consoles: dict[str, str] = field(default_factory=dict)
    link: str = "radio"  # of the bench's boards

    @property
    def shape(self) -> dict[str, list[str]]:
        """The tanks that can be fed whole, with their probes. The bench can take any shape."""
        if self.site is None:
            return BENCH_SHAPE
        tanks = {tank.name: [probe.name for probe in tank.probes] for tank in self.site.tanks.values()}
        return {
            tank: probes
            for tank, probes in tanks.items()
            if probes and all(f"{tank}/{p}" in self.consoles for p in probes)
        }

    def method(self, spacing: float) -> Method:
        from tankfuse_hil.playback.on_bench import OnBench
        from tankfuse_hil.playback.on_boards import OnBoards

        return OnBoards(self.site, self.consoles, self.shape) if self.site else OnBench(spacing, self.link)


def load_rig(path: Path) -> Rig:
    root = read_root(path).allow("version", "kind", "site", "usb", "link")
    root.whole("version", 1, FORMAT, FORMAT)
    if root.choice("kind", "a kind of rig", ("bench", "boards")) == "bench":
        return Rig(link=root.choice("link", "a link", BENCH_LINKS, "radio"))
    if "link" in root:
        raise root.error("link", "is for the bench; real boards have the links that their site file gives them")
    site = load_site(path.parent / root.text("site"))
    usb = root.section("usb")
    boards = {f"{tank.name}/{probe.name}": probe.board for tank in site.tanks.values() for probe in tank.probes}
    ports = {}
    for name in root.raw("usb"):
        if name not in boards and name not in boards.values():
            raise usb.error(name, f"{site.path} has no such probe; its probes are {', '.join(list(boards)[:20])}")
        ports[boards.get(name, name)] = usb.text(name)
    rig = Rig(site, {name: ports[board] for name, board in boards.items() if board in ports})
    if not rig.shape:
        raise root.error("usb", "give the USB port of every probe of at least one tank")
    return rig


def on_bench(_: Path, spacing: float) -> Method:
    """The method for `replay --on bench`."""
    return Rig().method(spacing)


def on_boards(path: Path, spacing: float) -> Method:
    """The method for `replay --on boards`. Raises BadInput."""
    if not path.exists():
        raise BadInput(f"{path}: no rig file; --on boards needs one that lists the boards' USB ports (see docs/hil.md)")
    rig = load_rig(path)
    if rig.site is None:
        raise BadInput(f'{path}: this rig is the bench; use --on bench, or kind = "boards"')
    return rig.method(spacing)
