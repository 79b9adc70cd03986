"""What `tankfuse doctor` asks of the broker."""

import time
from collections.abc import Callable, Collection, Iterator
from contextlib import closing
from typing import Any

from tankfuse_gateway.broker.connection import NO_RETAIN, Connection
from tankfuse_gateway.broker.connector import NO_ANSWER
from tankfuse_gateway.outputs.mqtt.discovery import discovery_messages
from tankfuse_gateway.outputs.sparkplug.node import subscriptions_of
from tankfuse_gateway.store.clock import Clock
from tankfuse_host.site.model import Site

BROKER_SECONDS = 5.0
RETAINED_SECONDS = 0.5  # for the broker to send what it holds


def broker_troubles(site: Site, report: dict[str, Any] | None) -> Iterator[str]:
    """The broker's troubles: a running gateway's, from its `report`, or else by trying each connection."""
    with closing(connect(site, "doctor")) as connection:
        if not connection.online:
            yield connection.outage.cause or NO_ANSWER
            return
        if not (report or {}).get("retain", connection.retains):
            yield NO_RETAIN
        if report is None:
            yield from _try_branches(site, connection)
    if report is None and _has_namesake(site):
        yield (
            f'a gateway with the site name "{site.name}" is online there, but none is running here; '
            "give this site another name, or point --state at the running gateway's folder"
        )
    elif report is None:
        yield from _try_roles(site)


def connect(site: Site, role: str, topics: Collection[str] = ()) -> Connection:
    connection = Connection(site, role, Clock(), topics=topics)
    wait_for(connection, lambda: connection.subscribed or connection.outage.cause, BROKER_SECONDS)
    return connection


def wait_for(connection: Connection, done: Callable[[], object], seconds: float) -> None:
    deadline = time.monotonic() + seconds
    while not done() and time.monotonic() < deadline:
        connection.step()
        time.sleep(0.005)


def _has_namesake(site: Site) -> bool:
    with closing(connect(site, "doctor", [site.prefix + "status"])) as connection:
        wait_for(connection, lambda: connection.inbox, RETAINED_SECONDS)
        return any(payload == b"online" for _, payload, _ in connection.inbox)


def _try_branches(site: Site, connection: Connection) -> Iterator[str]:
    """Publish to each branch of topics, with empty, unretained messages that nothing else uses."""
    topics = [f"{site.prefix}{branch}/-/doctor" for branch in ("tanks", "now/tanks", "alarms")]
    topics += [f"{topic.rsplit('/', 2)[0]}/doctor/test" for topic, _ in list(discovery_messages(site))[:1]]
    for topic in topics:
        wait_for(connection, connection.room, BROKER_SECONDS)
        if connection.online:
            connection.settled.clear()
            connection.publish(topic, "", False, topic)
            connection.confirm(None)  # a broker may follow a denial by hanging up
            wait_for(connection, lambda: not connection.in_flight, BROKER_SECONDS)
            if not connection.settled and topic not in connection.refusals.denied():
                yield f"it hangs up when we publish {topic}; allow that branch in its ACL"
    yield from (cause for _, cause in connection.refusals.troubles())


def _try_roles(site: Site) -> Iterator[str]:
    """Try the gateway's other connections, under their own client ids, with what they subscribe to."""
    tanks = site.tanks.values()
    roles = {
        "probes": {channel.topic for tank in tanks for channel in tank.external if channel.topic},
        "remotes": {tank.remote for tank in tanks if tank.remote},
        "sparkplug": set(subscriptions_of(site)) if site.sparkplug else set(),
    }
    for role, topics in roles.items():
        if topics:
            with closing(connect(site, role, topics)) as connection:
                yield from (f"for {role}, {cause}" for _, cause in connection.troubles())
