"""Set an XBee up for the site's network, and report its address."""

import argparse
import logging
import time
from pathlib import Path
from typing import Any

import serial
import tomlkit

from tankfuse_deploy.boards.xbee_setup import ZIGBEE_FIRMWARE, CommandMode, join_words, network_settings, query
from tankfuse_host.errors import BadInput, Failure
from tankfuse_host.files.output import replacing
from tankfuse_host.ports import open_port, using_port
from tankfuse_host.site.hazards import refuse_hazards
from tankfuse_host.site.keys import site_key
from tankfuse_host.site.links import RadioLink
from tankfuse_host.site.load import find_board, load_site, pan_id_of
from tankfuse_host.site.model import Board, Site
from tankfuse_host.site.section import plain_name, read_text
from tankfuse_host.site.settings import BAUD

log = logging.getLogger("tankfuse")
JOIN_SECONDS = 10.0


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("site", type=Path)
    parser.add_argument("board", help="TANK/BOARD, TANK/PROBE, TANK/head or gateway")
    parser.add_argument("--port", required=True, help="the serial port of the XBee's USB adapter")
    parser.add_argument("--replace", action="store_true", help="put this address in place of the board's old one")


def run(args: argparse.Namespace) -> None:
    site = load_site(args.site)
    board = None if args.board == "gateway" else find_board(site, args.board)
    link = board.link(RadioLink) if board else None
    if not (link if board else site.radio):
        raise BadInput(f"{site.path}: {args.board} has no radio in this site")
    refuse_hazards(site, board.name if board else "gateway")
    coordinator = board is None
    with using_port(args.port), open_port(args.port) as port:
        address, joined = _set_up(port, site, board, coordinator)
    print(f"{args.board}: address {address}")
    if joined:
        log.warning("not on the network yet: %s; it joins once the gateway's radio is powered", join_words(joined))
    if board and link and address != link.peer.upper():
        if link.address is None or args.replace:
            _record(site, board, address)
            log.info("wrote the address to %s", site.path)
        else:
            log.warning("%s lists another address for %s; run again with --replace to change it", site.path, board.name)


def _set_up(port: serial.Serial, site: Site, board: Board | None, coordinator: bool) -> tuple[str, int]:
    pan_id = pan_id_of(site)
    module = CommandMode(port)
    if (firmware := module.number("VR")) >> 8 not in ZIGBEE_FIRMWARE:
        raise Failure(f"{port.port}: firmware {firmware:X} is not Zigbee; load the Zigbee firmware with Digi's XCTU")
    address = f"{module.number('SH'):08X}{module.number('SL'):08X}"
    for other in site.boards.values():
        if other is not board and RadioLink(bytes.fromhex(address)) in other.links:
            raise BadInput(f"{site.path}: this XBee, {address}, belongs to {other.name}; is the right one plugged in?")
    settings = network_settings(pan_id, site_key(site), coordinator, module.number("DO"))
    if firmware >> 8 == ZIGBEE_FIRMWARE[0]:
        settings["RK"] = "0"  # an XBee 3 would change the network key every 22 days, and lock out a board that was off
    for name, value in (settings | {"WR": "", "CN": ""}).items():
        module.command(name, value)
    port.baudrate = BAUD
    time.sleep(0.2)
    if [query(port, name, 3.0) for name in ("ID", "EE", "CE")] != [pan_id, 1, coordinator]:
        raise Failure(f"{port.port}: the XBee did not keep its settings; power it off and on, and try again")
    deadline = time.monotonic() + JOIN_SECONDS
    while (state := query(port, "AI")) in (0xFF, None) and time.monotonic() < deadline:
        time.sleep(0.5)
    return address, 0xFF if state is None else state


def _record(site: Site, board: Board, address: str) -> None:
    """Write a board's radio address into the site file, keeping the user's comments and layout."""
    document: Any = tomlkit.parse(read_text(site.path))
    table = _child(_child(document, "tanks"), board.tank)
    name = board.name.partition("/")[2]
    if not board.is_head:
        lists = [table[key] for kind in ("boards", "probes") for key in table if key.strip().lower() == kind]
        table = next(entries for entries in lists if name in map(plain_name, entries))
    table = _child(table, name)
    table[_spelling(table, "radio")] = address
    with replacing(site.path) as file:
        file.write(tomlkit.dumps(document))


def _spelling(table: Any, key: str) -> str:
    return next(given for given in sorted(table, key=lambda k: k != key) if plain_name(given).lower() == key.lower())


def _child(table: Any, key: str) -> Any:
    return table[_spelling(table, key)]
