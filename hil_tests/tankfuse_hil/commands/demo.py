"""Run a whole plant on the virtual bench."""

import argparse
import logging
import re
import signal
import statistics
import tempfile
import time
from contextlib import ExitStack, closing
from pathlib import Path
from typing import TYPE_CHECKING

from tankfuse_host.errors import BadInput, Failure, shown
from tankfuse_host.files.table import Options

if TYPE_CHECKING:
    from tankfuse_hil.bench.bench import Bench
    from tankfuse_hil.bench.input_module import InputModules
    from tankfuse_hil.demo.feeds import Feed
    from tankfuse_host.site.model import Site

SAMPLES_A_SECOND = 4.0
LOW, HIGH = -20.0, 200.0  # °C at 4 and 20 mA: all that a P53 can measure
P53_LOOP = {"channel": 1, "range": [LOW, HIGH], "sigma": 0.2}
PASSWORD = "demo"
CONNECT_SECONDS = 3.0
PLAIN_SECONDS = 5.0  # between tables, when the output is not a terminal


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--broker", metavar="HOST:PORT", help="default: an embedded one")
    parser.add_argument("--seconds", type=float, metavar="N", help="stop after this long; default: at Ctrl-C")
    parser.add_argument("--trace", type=Path, metavar="FILE", help="play this instead of the simulated plant")
    Options.add_to(parser, trace=True)


def run(args: argparse.Namespace) -> None:
    from tankfuse_gateway.outputs.mqtt.publisher import Publisher
    from tankfuse_hil.bench.bench import Bench
    from tankfuse_hil.bench.brokers import EmbeddedBroker
    from tankfuse_hil.bench.input_module import InputModules
    from tankfuse_hil.demo import feeds
    from tankfuse_host.files.trace import Trace

    match = re.fullmatch(r"(?:[\w.-]+|\[[\w:]+\])(?::(\d{1,5}))?", args.broker or "embedded")
    if not match or not 0 < int(match[1] or 1) < 65536:
        raise BadInput(f"--broker: {shown(args.broker)} is not HOST:PORT")
    if args.seconds is not None and not args.seconds > 0:
        raise BadInput("--seconds: give a number above 0")
    play = feeds.recorded(Trace(args.trace, Options.of(args))) if args.trace else feeds.simulated_plant()
    logging.getLogger("tankfuse").setLevel(logging.WARNING)
    logging.getLogger("tankfuse.alarms").setLevel(logging.ERROR)  # the screen shows them
    stop: list[int] = []
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        signal.signal(number, lambda caught, _: stop.append(caught))
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="tankfuse-")))
        broker = args.broker or stack.enter_context(closing(EmbeddedBroker())).address
        modules = stack.enter_context(closing(InputModules()))
        site = _site(folder, play, broker, modules.url, embedded=not args.broker)
        bench = stack.enter_context(closing(Bench(site, folder, speed=SAMPLES_A_SECOND * play.period)))
        _play(bench, play, modules, broker, args.seconds or float("inf"), stop)
        if bench.gateway and not bench.gateway.part(Publisher).connection.opened and not stop:
            raise Failure(f"broker {broker} was never reached, so nothing was published")


def _site(folder: Path, play: "Feed", broker: str, modbus: str, embedded: bool) -> "Site":
    from tankfuse_hil.bench.site import add_wifi, bench_site, p53, write_site
    from tankfuse_hil.demo import batch, existing, gale

    content = bench_site(folder, play.tanks, broker, play.period)
    content["site"]["name"] = "demo"
    content["mqtt"]["discovery"] = False  # or a borrowed broker would keep sensors for a plant that has gone
    content["mqtt"]["protocol"] = "3.1.1" if embedded else "5"
    (folder / "password").write_text(PASSWORD)
    content["web"] = {"listen": "127.0.0.1:0", "password_file": "password"}
    next(iter(content["tanks"].values()))["analysers"] = {"p53": p53(modbus) | {"temperature": P53_LOOP}}
    content["plc"] = {"listen": "127.0.0.1:0"}
    if play.setpoint:
        content["tanks"][existing.TANK] = existing.existing_tank(modbus)
        for tank in content["tanks"].values():
            tank |= {"setpoint": play.setpoint, "alarm": {"low": 38.0, "high": 45.0}}
        content["tanks"][gale.TANK] = gale.outdoor_tank(add_wifi(folder, content))
        content["tanks"][batch.TANK] = batch.batch_tank()
    for slot, tank in enumerate(content["tanks"].values(), 1):
        tank["slot"] = slot
    return write_site(folder, content)


def _play(bench: "Bench", play: "Feed", modules: "InputModules", broker: str, seconds: float, stop: list[int]) -> None:
    from rich.console import Console
    from rich.live import Live

    from tankfuse_gateway.outputs.plc.output import Plc
    from tankfuse_gateway.outputs.web.server import Dashboard
    from tankfuse_gateway.outputs.web.view import snapshot
    from tankfuse_hil.demo.batch import Batch
    from tankfuse_hil.demo.existing import ExistingProbes
    from tankfuse_hil.demo.gale import Gale
    from tankfuse_hil.demo.screen import screen
    from tankfuse_hil.playback.on_bench import present
    from tankfuse_host.broker import new_client

    boards = [f"{tank}/{probe}" for tank, probes in play.tanks.items() for probe in probes]
    first_tank = len(next(iter(play.tanks.values())))
    console, level, printed = Console(), None, time.monotonic()
    sender = new_client(bench.site.mqtt)
    sender.connect_async(bench.site.mqtt.host, bench.site.mqtt.port)
    sender.loop_start()
    patience = time.monotonic() + CONNECT_SECONDS
    while play.setpoint and not sender.is_connected() and time.monotonic() < patience:
        time.sleep(0.01)  # a message that overtakes the CONNECT costs the connection
    simulations = ExistingProbes(sender, modules), Gale(bench.converters), Batch(sender)
    with Live(console=console, auto_refresh=False, vertical_overflow="crop") as live:
        for values in play.rows:
            for simulation in simulations if play.setpoint else ():
                simulation.step(play.period)
            present(bench, boards, values)
            # The P53 sits in the first tank, and reads the probe nearest to what it read last.
            if sane := [value for value in values[:first_tank] if value is not None and LOW < value < HIGH]:
                level = level or statistics.median(sane)
                level += 0.3 * min((value - level for value in sane), key=abs)
                modules.set_p53(1, 100 * (level - LOW) / (HIGH - LOW))
            if bench.gateway is None:
                gateway = bench.start_gateway()
                bench.power_on()
                bench.run(0.75 * play.period)
                console.out(
                    f"dashboard: {gateway.part(Dashboard).url}\nMQTT: {broker}, under {bench.site.prefix}",
                    highlight=False,
                )
                console.out(
                    f"PLC: Modbus TCP on {gateway.part(Plc).listener.bound}; the first tank is at register 100",
                    highlight=False,
                )
                console.out(
                    f"To shelve, maintain or replace, sign in with the password {PASSWORD}, or try:\n"
                    f"  tankfuse alarms {bench.site.path} --state {gateway.outputs.state}",
                    highlight=False,
                )
                deadline = time.monotonic() + seconds
            else:
                bench.run(play.period)
            table = screen(
                snapshot(gateway.outputs),
                f"tankfuse demo: {play.title}, at {bench.speed:g} times speed. Ctrl-C stops it.",
            )
            live.update(table, refresh=True)
            if stop or time.monotonic() >= deadline:
                break
            if not console.is_terminal and time.monotonic() - printed >= PLAIN_SECONDS:
                printed = time.monotonic()
                console.print(table, "")
    sender.disconnect()
    if not console.is_terminal:
        console.line()
