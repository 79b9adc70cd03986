"""What `tankfuse doctor` asks of the broker."""

import time
from collections.abc import Callable, Iterator
from contextlib import closing
from typing import Any

from tankfuse_gateway.connection import Connection
from tankfuse_gateway.outputs.mqtt.discovery import discovery_messages
from tankfuse_host.broker import NO_RETAIN
from tankfuse_host.site.model import Site

BROKER_SECONDS = 5.0
HANG_UP_SECONDS = 0.1  # in which a broker may follow a denial by hanging up
RETAINED_SECONDS = 0.5  # for the broker to send what it holds


def broker_troubles(site: Site, report: dict[str, Any] | None) -> Iterator[str]:
    """A running gateway's `report` tells of the topics that it really uses. Without one, each branch is tried."""
    with closing(Connection(site, "doctor", time.monotonic, lambda: None, None)) as connection:
        wait_for(connection, lambda: connection.online or connection.outage.cause, BROKER_SECONDS)
        if not connection.online:
            silence = "it does not answer as a broker; check the port, and whether it needs mqtts:// or a certificate"
            yield connection.outage.cause or silence
            return
        if report is None:
            yield from _try_branches(site, connection)
            report = {"denied": connection.refusals.denied, "retain": connection.retains}
        if report.get("broker"):
            yield f"it accepts this command, but the gateway says: {report['broker']}"
        if not report.get("retain", True):
            yield NO_RETAIN
        for topic, reason in report.get("denied", {}).items():
            yield f"it denies {topic} ({reason}); allow that in its ACL"


def wait_for(connection: Connection, done: Callable[[], object], seconds: float) -> None:
    deadline = time.monotonic() + seconds
    while not done() and time.monotonic() < deadline:
        connection.step()
        time.sleep(0.005)


def _try_branches(site: Site, connection: Connection) -> Iterator[str]:
    """The test messages are empty and not retained, and go to topics that nothing else uses."""
    connection.subscribe(site.prefix + "status")
    wait_for(connection, lambda: connection.inbox, RETAINED_SECONDS)
    connection.refusals.denied.clear()  # the gateway need not be able to read
    if any(payload == b"online" for _, payload, _ in connection.inbox):
        yield (
            f'a gateway with the site name "{site.name}" is online there, but none is running here; '
            "give this site another name, or point --state at the running gateway's folder"
        )
    topics = [f"{site.prefix}{branch}/-/doctor" for branch in ("tanks", "now/tanks", "alarms")]
    topics += [f"{topic.rsplit('/', 2)[0]}/doctor/test" for topic, _ in list(discovery_messages(site))[:1]]
    for topic in topics:
        wait_for(connection, lambda: connection.online, BROKER_SECONDS)
        if connection.online:
            connection.publish(topic, "", False)
            wait_for(connection, lambda: not connection.in_flight, BROKER_SECONDS)
            wait_for(connection, lambda: not connection.online, HANG_UP_SECONDS)
        if connection.outage.cause:
            yield f"it hangs up when we publish {topic}; allow that branch in its ACL"
