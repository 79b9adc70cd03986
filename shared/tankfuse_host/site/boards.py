"""The boards' and their probes' part of the site file."""

from dataclasses import replace

from tankfuse_core.probe.rtd import NOMINAL_OHMS
from tankfuse_host.errors import shown
from tankfuse_host.site.chips import CHIPS, USES, Chip
from tankfuse_host.site.links import LINKS, UNKNOWN_ADDRESS, CableLink, RadioLink, WireLink, read_links
from tankfuse_host.site.model import HEAD, Board, Probe
from tankfuse_host.site.section import Section, plain_name
from tankfuse_host.site.trim import TRIM_KEYS, read_trim

REFERENCE_RATIO = 4.3
LINK_KEYS = tuple(kind.name for kind in LINKS)
PROBE_KEYS = ("rtd", "wires", "reference", "lead_ohms", "pins", "chip", "place", *TRIM_KEYS)
MAX_BOARDS = 64  # of a tank
MAX_CONVERTERS = 4
MAX_WITH_OWN_PROBE = 9  # of a head's 16: the driver and the node filters take the heap of the rest


def read_boards(
    tank: str, section: Section, named: list[tuple[str, Section]], taken: dict[object, str]
) -> tuple[Board | None, tuple[Probe, ...], list[Board]]:
    """A tank's head, the `named` probes, and all its boards. `taken` says who uses each address and port."""
    boards: dict[str, Board] = {}  # by their names within the tank
    if HEAD in section:
        part = section.section(HEAD).allow(*(key for key in LINK_KEYS if key != WireLink.name), "pins", "chip")
        boards[HEAD] = _board(f"{tank}/{HEAD}", tank, part, taken)
        if not boards[HEAD].links:
            raise part.error(None, f'needs radio = "{UNKNOWN_ADDRESS}" or its address, wifi or port')
    shared = dict(section.named("boards", MAX_BOARDS))
    for name, part in shared.items():
        _refuse_reserved(name, part.allow(*LINK_KEYS, "pins", "chip"))
        if len(read_links(part)) != 1:
            raise part.error(None, f"needs exactly one of {', '.join(LINK_KEYS)}")
        boards[name] = _node(f"{tank}/{name}", tank, part, boards, taken)
    for _, part in named:
        part.allow(*LINK_KEYS, "on_head", "board", *PROBE_KEYS)
    has_wired_node = any(part.flag(WireLink.name) for _, part in (*shared.items(), *named))
    probes = []
    for name, part in named:
        carrier = _carrier(name, part, boards, list(shared))
        if name in shared and carrier != name:
            raise part.error(None, f"{shown(name)} names another board of this tank too; rename one of them")
        if carrier is None:
            carrier, board = name, _node(f"{tank}/{name}", tank, part, boards, taken)
            select = board.pins["cs"]
        else:
            board = boards[carrier]
            select = _chip_select(part, board, has_wired_node and board.is_head)
        probes.append(_probe(name, board.name, select, part))
        boards[carrier] = replace(board, probes=(*board.probes, probes[-1]))
    for name, part in shared.items():
        if not boards[name].probes:
            raise part.error(None, f"no probe is on this board; give one board = {shown(name)}")
    if head := boards.get(HEAD):
        _check_head(section, head, len(probes), has_wired_node)
    return head, tuple(probes), list(boards.values())


def _refuse_reserved(name: str, part: Section) -> None:
    if name == HEAD:
        raise part.error(None, f'"{HEAD}" names the head board; call this something else')


def _carrier(name: str, part: Section, boards: dict[str, Board], shared: list[str]) -> str | None:
    """The name of the head or the shared board that a probe is on, or None if it has a board of its own."""
    _refuse_reserved(name, part)
    ways = [link.name for link in read_links(part)] + ["on_head"] * part.flag("on_head") + ["board"] * ("board" in part)
    if len(ways) != 1:
        others = ", ".join(key for key in LINK_KEYS if key != RadioLink.name)
        choices = f'radio (an address, or "{UNKNOWN_ADDRESS}"), {others}, on_head, board, topic and modbus'
        raise part.error(None, f"needs exactly one of {choices}")
    if (way := ways[0]) in LINK_KEYS:
        return None
    carrier = HEAD if way == "on_head" else plain_name(part.text(way))
    if carrier == HEAD and HEAD not in boards:
        raise part.error(way, "the tank has no head")
    if carrier not in (HEAD, *shared):
        known = f"its boards are {', '.join(shared)}" if shared else "list it in the tank's `boards`"
        raise part.error(way, f"the tank has no board {shown(carrier)}; {known}")
    what = "head" if carrier == HEAD else "board"
    if "chip" in part:
        raise part.error("chip", f"is given on the {what}, for a probe that is on the {what}")
    if len(boards[carrier].probes) == MAX_CONVERTERS:
        raise part.error(way, f"a {what} carries {MAX_CONVERTERS} probes at most; put this one on another board")
    return carrier


def _node(name: str, tank: str, part: Section, boards: dict[str, Board], taken: dict[object, str]) -> Board:
    """A board other than the head, whose one link must reach the head if there is one, and else the gateway."""
    head, (link,) = boards.get(HEAD), read_links(part)
    if isinstance(link, WireLink):
        if head is None:
            raise part.error(link.name, "the tank has no head")
        if _uarts(head) > 1 or any(board.link(WireLink) for board in boards.values()):
            raise part.error(
                link.name, "the head has no UART left: it has two, for its radio, its port and one wired node"
            )
    elif head and isinstance(link, CableLink):
        raise part.error(link.name, "only a tank without a head wires probes to the gateway; use wired = true")
    elif head and not head.link(type(link)):
        raise part.error(link.name, f"the tank's head has no {link.name} to hear it with")
    return _board(name, tank, part, taken)


def _check_head(section: Section, head: Board, probes: int, has_wired_node: bool) -> None:
    chip = CHIPS[head.chip]
    if head.probes and probes > MAX_WITH_OWN_PROBE:
        cause = f"a head with a probe of its own has memory for {MAX_WITH_OWN_PROBE}; move its probes to another board"
        raise section.error(HEAD, cause)
    if _uarts(head) + has_wired_node > len(chip.uarts):
        raise section.error(HEAD, f"an {chip.title} has one UART free: for its radio, its port or a wired node")
    if not probes:
        raise section.error(HEAD, "a head needs at least one probe on a board")


def _uarts(board: Board) -> int:
    return sum(link.uarts for link in board.links)


def _chip_select(probe: Section, board: Board, has_wired_node: bool) -> int:
    """The chip select of a converter on a shared board, on which the rest of the SPI bus is given."""
    part, chip = probe.section("pins").allow("cs"), CHIPS[board.chip]
    pin, what = part.whole("cs", 0, 255, board.pins["cs"]), "head" if board.is_head else "board"
    radio = bool(board.link(RadioLink))
    wires = _uarts(board) - radio + has_wired_node
    uses = ["sck", "mosi", "miso", *["tx", "rx"] * (radio or wires > 1), *["wire_tx", "wire_rx"] * bool(wires)]
    users = {board.pins[use]: f"the {what}'s {use}" for use in uses}
    users |= {other.cs: f"the chip select of {other.name}" for other in board.probes}
    if cause := chip.cannot("cs", pin) or (pin in users and f"GPIO {pin} is {users[pin]}"):
        free = next(pin for pin in (*chip.selects, *chip.gpios) if pin not in users and not chip.cannot("cs", pin))
        advice = f"{cause}; each probe on the {what} needs a free output pin of its own, as in pins = {{ cs = {free} }}"
        raise (
            part.error("cs", advice)
            if "cs" in part
            else probe.error("board" if "board" in probe else "on_head", advice)
        )
    return pin


def _probe(name: str, board: str, cs: int, part: Section) -> Probe:
    rtd = part.choice("rtd", "a probe type", NOMINAL_OHMS, "pt100")
    nominal = NOMINAL_OHMS[rtd]
    reference = part.number("reference", 1, 1e5, REFERENCE_RATIO * nominal)
    if not 2 * nominal <= reference <= 5.5 * nominal:
        raise part.error(
            "reference", f"{reference:g} Ω does not suit a {rtd}; its board has {REFERENCE_RATIO * nominal:g} Ω"
        )
    wires = part.choice("wires", "a way to wire a probe", (2, 3, 4), 3)
    return Probe(
        name,
        board,
        rtd,
        wires,
        reference,
        part.number("lead_ohms", -50, 50, 0.0),
        cs,
        tank=board.partition("/")[0],
        **read_trim(part),
    )


def _board(name: str, tank: str, part: Section, taken: dict[object, str]) -> Board:
    links = read_links(part)
    for link in links:
        if link.claim and (user := taken.setdefault(link.claim, name)) != name:
            hint = "; for a probe on the head, write on_head = true instead" if user == f"{tank}/{HEAD}" else ""
            raise part.error(link.name, f"already used by {user}{hint}")
    chip = part.choice("chip", "a chip", CHIPS, "esp32")
    return Board(name, tank, (), links, _pins(part, CHIPS[chip]), chip)


def _pins(board: Section, chip: Chip) -> dict[str, int]:
    part = board.section("pins").allow(*USES)
    defaults = dict(zip(USES, chip.defaults, strict=True))
    pins = {use: part.whole(use, 0, 255, default) for use, default in defaults.items()}
    for use, pin in pins.items():
        if cause := chip.cannot(use, pin):
            raise part.error(use, f"{cause}; the default is {defaults[use]}")
        others = [other for other in pins if pins[other] == pin and other != use]
        if others and use in part:
            raise part.error(use, f"GPIO {pin} is also {others[0]}; move one of them")
    return pins
