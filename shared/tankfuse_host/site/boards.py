"""The heads' and probes' part of the site file."""

from dataclasses import replace

from tankfuse_core.probe.rtd import NOMINAL_OHMS
from tankfuse_host.site.chips import CHIPS, USES, Chip
from tankfuse_host.site.links import LINKS, UNKNOWN_ADDRESS, CableLink, RadioLink, WireLink, read_links
from tankfuse_host.site.model import HEAD, Board, Probe
from tankfuse_host.site.section import Section
from tankfuse_host.site.trim import TRIM_KEYS, read_trim

REFERENCE_RATIO = 4.3
LINK_KEYS = tuple(kind.name for kind in LINKS)
MAX_CONVERTERS = 4
MAX_WITH_OWN_PROBE = 8  # the driver and node filter take the heap of the other eight


def read_boards(
    tank: str, section: Section, named: list[tuple[str, Section]], taken: dict[object, str]
) -> tuple[Board | None, tuple[Probe, ...], list[Board]]:
    """A tank's head, and the `named` probes and their boards. `taken` says who uses each address and port."""
    head = None
    if HEAD in section:
        part = section.section(HEAD).allow(*(key for key in LINK_KEYS if key != WireLink.name), "pins", "chip")
        head = _board(f"{tank}/{HEAD}", tank, part, taken)
        if not head.links:
            raise part.error(None, f'needs radio = "{UNKNOWN_ADDRESS}" or its address, or port')
    probes: list[Probe] = []
    nodes: list[Board] = []
    for name, part in named:
        part.allow(*LINK_KEYS, "on_head", "rtd", "wires", "reference", "lead_ohms", "pins", "chip", "place", *TRIM_KEYS)
        if name == HEAD:
            raise part.error(None, f'"{HEAD}" names the head board; call the probe something else')
        ways = [link.name for link in read_links(part)] + ["on_head"] * part.flag("on_head")
        if len(ways) != 1:
            raise part.error(
                None,
                f'needs exactly one of radio (an address, or "{UNKNOWN_ADDRESS}"), port, wired, on_head, '
                "topic and modbus",
            )
        way = ways[0]
        _check_way(way, part, head, nodes)
        if head and way == "on_head":
            has_wired_node = any(other.flag("wired") for _, other in named)
            probes.append(_probe(name, head.name, _chip_select(part, head, has_wired_node), part))
            head = replace(head, probes=(*head.probes, probes[-1]))
        else:
            node = _board(f"{tank}/{name}", tank, part, taken)
            probes.append(_probe(name, node.name, node.pins["cs"], part))
            nodes.append(replace(node, probes=(probes[-1],)))
    if head and head.probes and len(probes) > MAX_WITH_OWN_PROBE:
        raise section.error(
            HEAD, f"a head with a probe of its own has memory for {MAX_WITH_OWN_PROBE}; give each probe a node"
        )
    if head and _uarts(head) + any(node.link(WireLink) for node in nodes) > len(CHIPS[head.chip].uarts):
        raise section.error(
            HEAD, f"an {CHIPS[head.chip].title} has one UART free: for its radio, its port or a wired node"
        )
    if head and not probes:
        raise section.error(HEAD, "a head needs at least one probe on a board")
    return head, tuple(probes), [head, *nodes] if head else nodes


def _uarts(board: Board) -> int:
    return sum(link.uarts for link in board.links)


def _check_way(way: str, part: Section, head: Board | None, nodes: list[Board]) -> None:
    if head is None:
        if way in ("wired", "on_head"):
            raise part.error(way, "the tank has no head")
    elif way == "port":
        raise part.error(way, "only a tank without a head wires probes to the gateway; use wired = true")
    elif way == "radio" and not head.link(RadioLink):
        raise part.error(way, "the tank's head has no radio to hear it with")
    elif way == "on_head" and "chip" in part:
        raise part.error("chip", "is given on the head, for a probe that is on the head")
    elif way == "on_head" and len(head.probes) == MAX_CONVERTERS:
        raise part.error(way, f"a head carries {MAX_CONVERTERS} probes at most; give this one a node")
    elif way == "wired" and (any(node.link(WireLink) for node in nodes) or _uarts(head) > 1):
        raise part.error(way, "the head has no UART left: it has two, for its radio, its port and one wired node")


def _chip_select(probe: Section, head: Board, has_wired_node: bool) -> int:
    """Of a converter on the head. The rest of the SPI bus is shared, and is given on the head."""
    part, chip = probe.section("pins").allow("cs"), CHIPS[head.chip]
    pin = part.whole("cs", 0, 255, head.pins["cs"])
    wires = bool(head.link(CableLink)) + has_wired_node
    uses = [
        "sck",
        "mosi",
        "miso",
        *["tx", "rx"] * (_uarts(head) + has_wired_node > min(wires, 1)),
        *["wire_tx", "wire_rx"] * bool(wires),
    ]
    users = {head.pins[use]: f"the head's {use}" for use in uses}
    users |= {other.cs: f"the chip select of {other.name}" for other in head.probes}
    if cause := chip.cannot("cs", pin) or (pin in users and f"GPIO {pin} is {users[pin]}"):
        free = next(pin for pin in (*chip.selects, *chip.gpios) if pin not in users and not chip.cannot("cs", pin))
        advice = f"{cause}; each probe on the head needs a free output pin of its own, as in pins = {{ cs = {free} }}"
        raise part.error("cs", advice) if "cs" in part else probe.error("on_head", advice)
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
    return Probe(name, board, rtd, wires, reference, part.number("lead_ohms", -50, 50, 0.0), cs, **read_trim(part))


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
