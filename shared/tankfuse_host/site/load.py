"""Reads and checks a site file. docs/site-file.md lists every key."""

import hashlib
import logging
import re
from dataclasses import replace
from ipaddress import ip_address
from pathlib import Path
from urllib.parse import urlsplit

from tankfuse_core.probe.rtd import MAX_CELSIUS, MIN_CELSIUS
from tankfuse_core.tank.filter import MAX_PROBES, TOLERANCE
from tankfuse_host.errors import BadInput, shown
from tankfuse_host.site.analysers import read_analyser
from tankfuse_host.site.boards import read_boards
from tankfuse_host.site.external import is_external, read_external
from tankfuse_host.site.inputs import INPUTS, check_needs, read_limits, read_signals, read_volumes
from tankfuse_host.site.links import RadioLink
from tankfuse_host.site.model import (
    HEAD,
    Board,
    Bus,
    ExternalChannel,
    Mqtt,
    Notify,
    Radio,
    Retention,
    Site,
    TankConfig,
)
from tankfuse_host.site.places import DEEPEST, MOST_PLACED, SHALLOWEST, read_places
from tankfuse_host.site.section import REQUIRED, Section, plain_name, read_root, read_text
from tankfuse_host.site.wifi import read_wifi

FORMAT = 1
CALIBRATION_DAYS = 365  # unless the site file says otherwise
MAX_TANKS = 1000
MAX_SLOT = 654  # the last whole block of 100 registers
MAX_ANALYSERS = 16  # a tank
TANK_KEYS = ("alarm", "weight", "tolerance", "head", "boards", "probes", "analysers", "remote", "slot")
MIN_PERIOD, MAX_PERIOD = 0.5, 3600.0


def load_tanks(path: Path) -> tuple[dict[str, TankConfig], Site | None]:
    """For replay: the tanks, and the site if the file is a whole one. The file may have nothing but `[tanks]`,
    and its probes then need no source.
    """
    root = read_root(path)
    if set(root.names()) - {"tanks", "version"}:
        site = load_site(path)
        return site.tanks, site
    _check_version(root.allow("tanks", "version"))
    if not (tanks := {name: _tank(name, part, 5.0, {}, False)[0] for name, part in root.named("tanks", MAX_TANKS)}):
        raise root.error("tanks", "the file has no tanks; add [tanks.tank1] with its depth and probes")
    return tanks, None


def name_of_site(path: Path) -> str:
    """Even if the rest of the file has a mistake, for the tools that only talk to its running gateway."""
    try:
        return load_site(path).name
    except BadInput as error:
        named = re.search(r"""(?ims)^\s*(?:\[site\][^[]*?^\s*|site\.)name\s*=\s*["']([^"'\n]+)""", read_text(path))
        if not named:
            raise
        logging.getLogger("tankfuse").warning("%s", error)
        return plain_name(named[1])


def _check_version(root: Section) -> None:
    if root.whole("version", 1, 1 << 30, FORMAT) > FORMAT:
        raise root.error("version", f"this tankfuse reads site files up to version {FORMAT}; upgrade it")


def load_site(path: Path) -> Site:
    root = read_root(path)
    _check_version(root)
    root.allow("version", "site", "mqtt", "radio", "wifi", "web", "store", "tanks", "plc", "sparkplug", "notify")
    site = root.section("site").allow("name", "period", "mains", "fusion", "calibration_days", "degrees")
    name = site.name("name", site.text("name"))
    period = site.number("period", MIN_PERIOD, MAX_PERIOD, 5.0)
    radio = _radio(root.section("radio"), name) if "radio" in root else None
    store = root.section("store").allow("days", "megabytes", "flush")

    web = root.section("web").allow("listen", "password_file", "proxy")
    sparkplug = root.section("sparkplug").allow("group", "primary_host")
    taken: dict[object, str] = {radio.port: "the gateway's radio"} if radio else {}
    tanks: dict[str, TankConfig] = {}
    boards: dict[str, Board] = {}
    buses: dict[tuple[str, int], Bus] = {}
    for tank_name, section in root.named("tanks", MAX_TANKS):
        tank, its_boards = _tank(tank_name, section, period, taken)
        tanks[tank_name] = tank
        boards |= {board.name: board for board in its_boards}
        for kind, instruments in (("analysers", tank.analysers), ("probes", tank.existing)):
            for bus in filter(None, (instrument.bus for instrument in instruments)):
                if buses.setdefault((bus.place, bus.port), bus) != bus or bus.place in taken:
                    raise section.error(kind, f"modbus: {bus.place} is already used with other settings")
        if any(channel.topic and channel.topic.startswith(f"tankfuse/{name}/") for channel in tank.existing):
            raise section.error("probes", "a topic is the site's own; name one that a probe publishes")
        if "plc" in root and tank.slot is None:
            raise section.error("slot", f"[plc] needs each tank's block of registers; add slot = {len(tanks)}")
        if tank.slot and (other := taken.setdefault(("slot", tank.slot), tank_name)) != tank_name:
            raise section.error("slot", f"{other} has slot {tank.slot} too")
        if tank.remote and tank.remote.startswith(f"tankfuse/{name}/"):
            raise section.error("remote", "this is the site's own topic; name another gateway's")
    if not tanks:
        raise root.error("tanks", "the site has no tanks; add [tanks.tank1] with a probe or an analyser")
    if radio is None and any(isinstance((tanks[b.tank].head or b).uplink, RadioLink) for b in boards.values()):
        raise root.error("radio", 'boards use radios, so the gateway needs one; add [radio] with port = "/dev/ttyUSB0"')
    return Site(
        path=path,
        name=name,
        period=period,
        mains=site.choice("mains", "a mains frequency", (50, 60), 50),
        minimum_variance=site.choice("fusion", "a fusion", ("weighted", "minimum-variance"), "weighted") != "weighted",
        calibration_days=site.whole("calibration_days", 1, 36500, CALIBRATION_DAYS),
        mqtt=_mqtt(root.section("mqtt")),
        radio=radio,
        wifi=read_wifi(root, boards.values()),
        web=_address(web, "127.0.0.1:8080") if "web" in root else None,
        retention=Retention(
            store.number("days", 0.001, 36500, 90.0),
            store.number("megabytes", 1, 1e7, 2000.0),
            store.number("flush", 0.01, 60, 1.0),
        ),
        tanks=tanks,
        boards=boards,
        notify=_notify(root.section("notify")) if "notify" in root else None,
        web_password=web.file("password_file"),
        web_proxy=_proxy(web) if "proxy" in web else None,
        degrees=site.choice("degrees", "a temperature scale", ("c", "f"), "c").upper(),
        plc=_address(root.section("plc").allow("listen"), REQUIRED) if "plc" in root else None,
        sparkplug=_id(sparkplug, "group") if "sparkplug" in root else None,
        primary_host=_id(sparkplug, "primary_host") if "primary_host" in sparkplug else None,
    )


def find_board(site: Site, name: str) -> Board:
    """The board of that name, or the one that carries the probe TANK/PROBE."""
    for board in site.boards.values():
        if name == board.name or any(name == f"{board.tank}/{probe.name}" for probe in board.probes):
            return board
    names = ", ".join(list(site.boards)[:20]) or "none"
    raise BadInput(f"{site.path}: no board {shown(name)}; its boards are {names}")


def _tank(
    name: str, section: Section, period: float, taken: dict[object, str], live: bool = True
) -> tuple[TankConfig, list[Board]]:
    section.allow(*TANK_KEYS, *INPUTS, "depth", "volumes", "stirred")
    if name == "plant":
        raise section.error(None, '"plant" names all tanks together; call the tank something else')
    named = sorted(section.named("probes", MOST_PLACED), key=lambda item: item[0])
    depth = section.number("depth", SHALLOWEST, DEEPEST, None)
    places = read_places(named, depth)
    if len(named) > MAX_PROBES and (HEAD in section or not places):
        room = f"a tank with places and no head may have {MOST_PLACED}"
        raise section.error("probes", f"{len(named)} probes are more than the limit of {MAX_PROBES}; {room}")
    unsourced = [name for name, part in named if not live and not set(part.names()) - {"place"}]
    named = [item for item in named if item[0] not in unsourced]
    head, probes, boards = read_boards(name, section, [item for item in named if not is_external(item[1])], taken)
    external = tuple(read_external(name, *item, taken) for item in named if is_external(item[1]))
    external += tuple(ExternalChannel(probe, tank=name, place=places.get(probe)) for probe in unsourced)
    analysers = tuple(read_analyser(name, *item, depth) for item in section.named("analysers", MAX_ANALYSERS))
    placed_analysers = {loop.name for analyser in analysers for loop in analyser.channels if loop.place}
    if not places and placed_analysers:
        raise section.error("analysers", "an analyser's place needs probes that have places")
    if shared := places.keys() & placed_analysers:
        raise section.error("analysers", f"{shown(min(shared))} names a probe too; call the analyser something else")
    remote = section.text("remote", None)
    if remote and (named or not re.fullmatch(r"[^+#]+", remote)):
        raise section.error("remote", 'give one topic, as in "tankfuse/north/tanks/tank1", and no probes')
    if live and not (probes or external or analysers or remote):
        raise section.error(None, "nothing measures this tank; add probes, analysers or remote")
    signals, limits = read_signals(name, section), read_limits(section.section("alarm"), period)
    moves = any(signal.name == "setpoint" for signal in signals)
    setpoint = None if moves else section.number("setpoint", MIN_CELSIUS, MAX_CELSIUS, None)
    weight, tolerance = section.number("weight", 0, 1e9, 1.0), section.number("tolerance", 0.05, 50, TOLERANCE)
    slot = section.whole("slot", 1, MAX_SLOT) if "slot" in section else None
    tank = TankConfig(name, setpoint, limits, weight, tolerance, head, probes, analysers, remote, external, slot, depth)
    tank = replace(tank, signals=signals, volumes=read_volumes(section), stirred=section.flag("stirred"))
    check_needs(tank, section)
    return tank, boards


def _mqtt(section: Section) -> Mqtt:
    section.allow(
        "url", "username", "password_file", "ca_file", "cert_file", "key_file", "keepalive", "discovery", "protocol"
    )
    text = section.text("url")
    if "@" in text:
        raise section.error("url", "keep the login out of the address; use username and password_file")
    try:
        url = urlsplit(text)
        tls = url.scheme == "mqtts"
        if url.scheme not in ("mqtt", "mqtts") or not url.hostname or url.path.strip("/"):
            raise ValueError
        host, port = url.hostname, url.port or (8883 if tls else 1883)
    except ValueError:
        raise section.error(
            "url", f'{shown(text)} is not a broker; use "mqtt://HOST:1883" or "mqtts://HOST:8883"'
        ) from None
    for key, needs in (("password_file", "username"), ("key_file", "cert_file")):
        if key in section and needs not in section:
            raise section.error(key, f"needs {needs} too")
    for key in ("ca_file", "cert_file"):
        if key in section and not tls:
            raise section.error(key, "is for TLS; begin the url with mqtts://")
    discovery = section.raw("discovery", True)
    if not isinstance(discovery, bool):
        discovery = section.name("discovery", section.text("discovery"))
    return Mqtt(
        host=host,
        port=port,
        tls=tls,
        username=section.text("username", None),
        password_file=section.file("password_file"),
        ca_file=section.file("ca_file"),
        cert_file=section.file("cert_file"),
        key_file=section.file("key_file"),
        keepalive=section.whole("keepalive", 1, 30, 10),
        discovery="homeassistant" if discovery is True else discovery or None,
        modern=section.choice("protocol", "an MQTT version", ("5", "3.1.1"), "5") == "5",
    )


def _radio(section: Section, site: str) -> Radio:
    section.allow("port", "key_file", "pan_id", "hops")
    key_file = section.file("key_file") or section.path.absolute().with_suffix(".key")
    pan_id = section.whole("pan_id", 1, 1 << 48, default_pan_id(site))
    return Radio(section.text("port"), key_file, pan_id, section.whole("hops", 1, 10, 2))


def pan_id_of(site: Site) -> int:
    return site.radio.pan_id if site.radio else default_pan_id(site.name)


def default_pan_id(site: str) -> int:
    return int.from_bytes(hashlib.sha256(site.encode()).digest()[:6], "big") or 1


def _notify(section: Section) -> Notify:
    file = section.allow("urls_file", "repeat", "priority", "heartbeat_file").file("urls_file")
    if file is None and "heartbeat_file" not in section:
        raise section.error("urls_file", "missing; name a file with one Apprise URL on each line")
    return Notify(
        file,
        section.number("repeat", 1, 86400, 900.0),
        section.choice("priority", "a priority", ("urgent", "high", "low"), "low"),
        section.file("heartbeat_file"),
    )


def _proxy(section: Section) -> str:
    try:
        return str(ip_address(text := section.text("proxy")))
    except ValueError:
        raise section.error("proxy", f'{shown(text)} is not an IP address; use "127.0.0.1"') from None


def _id(section: Section, key: str) -> str:
    return section.name(key, section.text(key))


def _address(section: Section, default: str) -> tuple[str, int]:
    text = section.text("listen", default)
    match = re.fullmatch(r"(?:\[?([\w.:-]*?)\]?:)?([0-9]{1,5})", text)
    if not match or int(match[2]) > 0xFFFF:
        raise section.error("listen", f'{shown(text)} is not an address; use "127.0.0.1:8080"')
    return match[1] or "127.0.0.1", int(match[2])
