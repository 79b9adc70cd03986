"""Run the gateway: boards and analysers in, MQTT and the dashboard out."""

import argparse
import gc
import logging
import signal
from contextlib import closing, suppress
from pathlib import Path

from tankfuse_gateway.service import Gateway
from tankfuse_gateway.systemd import Notifier
from tankfuse_host.errors import Failure
from tankfuse_host.site.hazards import hazards, risks
from tankfuse_host.site.load import load_site
from tankfuse_host.state import default_state

log = logging.getLogger("tankfuse")


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("site", type=Path)
    parser.add_argument("--state", type=Path, metavar="DIR", help="default: ~/.local/state/tankfuse/SITE")


def run(args: argparse.Namespace) -> None:
    signals: set[int] = set()
    for number in (signal.SIGTERM, signal.SIGINT, signal.SIGHUP):
        signal.signal(number, lambda caught, _: signals.add(caught))
    site = load_site(args.site)
    for board, hazard in (*hazards(site), *risks(site)):
        log.warning("%s: %s: %s", site.path, board, hazard)
    state = args.state or default_state(site.name)
    notifier = Notifier()
    with closing(Gateway(site, state)) as gateway:
        log.info("site %s is running; its state is in %s", site.name, state)
        notifier.send("READY=1")
        gc.freeze()  # or each full collection would walk the whole site, and hold the live topics up
        gc.set_threshold(20000)
        while not signals - {signal.SIGHUP}:
            if signal.SIGHUP in signals:
                signals.discard(signal.SIGHUP)
                with suppress(Failure):  # it is logged and alarmed
                    gateway.reload_file()
            gateway.step()
            gateway.linger()
            notifier.feed_watchdog()
        notifier.send("STOPPING=1")
