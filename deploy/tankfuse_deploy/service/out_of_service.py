"""Takes things out of service: through the running gateway, or in its state folder for when it starts."""

import logging
import threading
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from pathlib import Path
from typing import Any

from tankfuse_deploy.service.gateway_client import find_gateway
from tankfuse_gateway.store.clock import Clock
from tankfuse_gateway.tanks.maintenance import Maintenance
from tankfuse_host.errors import Failure
from tankfuse_host.site.model import Site

log = logging.getLogger("tankfuse")
LEASE_SECONDS = 1800.0  # time to put the probes back after a calibration, or after it is killed
RENEW_SECONDS = 60.0


def maintain(
    site: Site, state: Path, targets: list[str], seconds: float | None, extend: bool = False, **more: Any
) -> dict[str, float]:
    """Gives all that is then in maintenance, with its seconds left. `more` is further fields of the request."""
    if gateway := find_gateway(site.name, state):
        with closing(gateway):
            return gateway.ask({"maintain": targets, "seconds": seconds, "extend": extend, **more})
    if more.get("replaced"):
        raise Failure(f"{state}: no gateway of this site is running with this state, and --replaced needs one")
    if not state.is_dir():
        raise Failure(f"{state}: no gateway has run with this state; name its folder with --state")
    book = Maintenance(state, Clock())
    if book.record.unknown:
        log.warning("%s; the gateway will be in alarm until that is settled", book.record.unknown)
    if targets and seconds is not None:
        book.set(targets, seconds, extend)
    return book.active()


@contextmanager
def out_of_service(site: Site, state: Path, targets: list[str]) -> Iterator[None]:
    """For as long as the block runs, and half an hour more, since the probes are then still in the bath."""
    if not state.is_dir():
        yield
        return
    maintain(site, state, targets, LEASE_SECONDS, extend=True)
    done = threading.Event()

    def renew() -> None:
        while not done.wait(RENEW_SECONDS):
            with suppress(Failure):  # the gateway may be restarting
                maintain(site, state, targets, LEASE_SECONDS, extend=True)

    threading.Thread(target=renew, daemon=True).start()
    log.info("they are in maintenance, so no tank goes by them")
    try:
        yield
    finally:
        done.set()
        log.info(
            "their maintenance ends in half an hour, or with: tankfuse maintain %s %s --end",
            site.path,
            " ".join(targets),
        )
