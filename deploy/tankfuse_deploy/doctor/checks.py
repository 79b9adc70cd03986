"""What `tankfuse doctor` looks at. Each check gives a subject, whether it passed, and what to do if not."""

import time
from collections.abc import Iterator
from contextlib import closing

from tankfuse_core.probe.rtd import NOMINAL_OHMS, Curve
from tankfuse_deploy.boards.bundle import firmware, version_of
from tankfuse_deploy.boards.client import BoardClient, DirectLinks
from tankfuse_deploy.boards.transfer import NEEDS_USB
from tankfuse_deploy.boards.xbee_setup import join_words, query
from tankfuse_deploy.doctor.broker import broker_troubles
from tankfuse_deploy.doctor.instruments import Finding, check_instruments
from tankfuse_deploy.service.gateway_client import RunningGateway
from tankfuse_gateway.alarms.gateway import clock_trouble
from tankfuse_gateway.sources.boards.supervisor import firmware_of
from tankfuse_host.files.times import iso
from tankfuse_host.ports import PORT_ERRORS, open_port, port_trouble
from tankfuse_host.site.links import CableLink, RadioLink, WifiLink, WireLink
from tankfuse_host.site.model import HEAD, Board, Probe, Radio, Site, Wifi
from tankfuse_host.words import fault_words

WEAK_DBM = -85  # within about 15 dB of what an XBee or an ESP32 can hear
LEAST_HEAP = 10000  # bytes: five unread datagrams take 9 kB
NOT_YET = "the gateway does not use it yet; reload the gateway"


def check_site(site: Site, gateway: RunningGateway | None, listen: float | None = None) -> Iterator[Finding]:
    """Every finding on a site: those of the checks, and each trouble that a running gateway reports."""
    said, troubles = set(), dict[str, str]()
    for subject, passed, words in _checks(site, gateway, troubles, listen):
        said.add((subject, words))
        yield subject, passed, words
    yield from ((what, False, cause) for what, cause in troubles.items() if not _is_said(what, cause, said))


def _is_said(what: str, cause: str, said: set[tuple[str, str]]) -> bool:
    """Whether a trouble has been reported already. A broker's connections often fail alike, and each is named."""
    return any(words == cause and (subject == what or not subject.startswith("broker")) for subject, words in said)


def _checks(
    site: Site, gateway: RunningGateway | None, reported: dict[str, str], listen: float | None
) -> Iterator[Finding]:
    """Run the checks. A running gateway has the ports, so it is asked, and `reported` gains its troubles."""
    troubles = gateway.report("gateway")["ports"] if gateway else {}
    working = set()
    for path in site.serial_ports:
        trouble = troubles.get(path, NOT_YET) if gateway else _port(path)
        yield f"port {path}", not trouble, trouble or "open"
        if not trouble and not gateway and site.radio and path == site.radio.port:
            trouble = _radio(site, site.radio)
            yield "radio", not trouble, trouble or "coordinator of the site's encrypted network"
        if not trouble:
            working.add(path)
    with closing(BoardClient(site, gateway)) as client:
        if site.wifi:
            trouble = _wifi(site.wifi, client)
            yield f"Wi-Fi port {site.wifi.listen}", not trouble, trouble or "open"
            working |= set() if trouble else {site.wifi.listen}
        for board in site.boards.values():
            if _port_of(site, board) in working:
                yield (found := _board(site, board, client, gateway))
                if found[1] and len(board.probes) > 1:
                    yield from (_converter(site, board, probe, client) for probe in board.probes)
            else:
                yield f"board {board.name}", False, "cannot be reached until the port or radio above works"
        network = client.network
        strangers = (
            network.router.rejects.strangers
            if isinstance(network, DirectLinks)
            else network.report("gateway")["strangers"]
        )
        for address in sorted(strangers):
            yield (
                f"{'board at' if '.' in address else 'radio'} {address}",
                False,
                "is on the network but not in the site file; add it, or switch it off",
            )
        yield from check_instruments(site, gateway, listen)
        report = gateway.report("gateway") if gateway else None
    reported |= (report or {}).get("troubles", {})
    trouble = (report or {}).get("clock") or clock_trouble(time.time())
    yield "clock", not trouble, trouble or iso(round(time.time()))
    subject, troubles = f"broker {site.mqtt.host}:{site.mqtt.port}", list(broker_troubles(site, report))
    yield from [(subject, False, trouble) for trouble in troubles] or [
        (subject, True, "accepts this command" if gateway else "accepts us")
    ]


def _port_of(site: Site, board: Board) -> str | None:
    """The gateway's port through which a board is reached."""
    match board.uplink:
        case CableLink(port):
            return port
        case WireLink():
            return _port_of(site, site.boards[f"{board.tank}/{HEAD}"])
        case WifiLink():
            return site.wifi.listen if site.wifi else None
        case RadioLink():
            return site.radio.port if site.radio else None


def _port(path: str) -> str | None:
    try:
        open_port(path).close()
    except PORT_ERRORS as error:
        return port_trouble(error)
    return None


def _wifi(wifi: Wifi, client: BoardClient) -> str | None:
    if isinstance(client.network, DirectLinks):
        port = client.network.router.ports[wifi.listen]
        return port.outage.cause if port.fileno() is None else None
    return client.network.report("gateway")["ports"].get(wifi.listen, NOT_YET)


def _radio(site: Site, radio: Radio) -> str | None:
    remedy = f"run: tankfuse radio {site.path} gateway --port {radio.port}"
    try:
        with open_port(radio.port) as port:
            if query(port, "AP") != 2:
                return f"no XBee answers in API mode 2; {remedy}"
            if [query(port, name) for name in ("CE", "ID", "EE")] != [1, radio.pan_id, 1]:
                return f"it is not set up as this site's coordinator; {remedy}"
            state = query(port, "AI")
    except PORT_ERRORS as error:
        return port_trouble(error)
    return f"it has formed no network ({join_words(state)}); power it off and on" if state else None


def _board(site: Site, board: Board, client: BoardClient, gateway: RunningGateway | None) -> Finding:
    subject = f"board {board.name}"
    if RadioLink(None) in board.links:
        return subject, False, f"has no address; run: tankfuse radio {site.path} {board.name} --port PORT"
    measured = client.measurement(board, tries=2)
    if measured is None:
        return subject, False, f"does not answer; check its power, {board.uplink.advice}, and that it has been flashed"
    _, fault, ohms = measured.fields
    only = board.probes[0] if len(board.probes) == 1 else None
    if only and fault:
        return subject, False, fault_words(fault)
    health = (gateway.report("boards/" + board.name) if gateway else None) or {}
    if health.get("settings") == "refused":
        return subject, False, "cannot run with its new settings; check its pins and its link in the site file"
    if (health.get("rssi") or 0) < WEAK_DBM:
        return subject, False, f"its signal is weak, at {health['rssi']} dBm; move the antenna, or add a router between"
    if min(health.get("python_heap", LEAST_HEAP), health.get("system_heap", LEAST_HEAP)) < LEAST_HEAP:
        free = f"{health['python_heap']} bytes for Python and {health['system_heap']} for Wi-Fi"
        return subject, False, f"it is short of memory, with {free}; move a probe to another board"
    words = _reading(only, ohms) if only else "answers"
    if (running := firmware_of(measured)) is None:
        words += f"; its firmware is behind, and {NEEDS_USB}"
    elif running[0] != version_of(firmware()):
        words += f"; its firmware {running[0]:08x} is behind; run: tankfuse update {site.path} {board.name}"
    return subject, True, words


def _converter(site: Site, board: Board, probe: Probe, client: BoardClient) -> Finding:
    subject = f"converter {board.tank}/{probe.name} (CS on GPIO {probe.cs})"
    if (measured := client.measure(probe, tries=2)) is None:
        advice = f"run: tankfuse update {site.path} {board.name}, and let the gateway send it its settings"
        return subject, False, f"its board does not read it yet; {advice}"
    fault, ohms = measured
    return subject, not fault, fault_words(fault) if fault else _reading(probe, ohms)


def _reading(probe: Probe, ohms: float) -> str:
    return f"{Curve(NOMINAL_OHMS[probe.rtd]).celsius(ohms):.2f} °C before calibration"
