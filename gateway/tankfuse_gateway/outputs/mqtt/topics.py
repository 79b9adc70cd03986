"""The topics that a site keeps retained on its broker, so that those it no longer has can be withdrawn."""

from collections.abc import Iterable, Iterator

from tankfuse_gateway.alarms.kinds import alarm_keys
from tankfuse_gateway.outputs.mqtt.discovery import FIELDS, config_topic, discovery_messages
from tankfuse_host.site.model import Site


def retained_topics(site: Site) -> set[str]:
    topics = ["plant", "now/plant", "gateway", *("boards/" + name for name in site.boards)]
    for tank in site.tanks.values():
        topics += [f"tanks/{tank.name}", f"now/tanks/{tank.name}"]
        topics += [f"tanks/{tank.name}/probes/{probe.name}" for probe in tank.members]
        topics += [f"tanks/{tank.name}/analysers/{analyser.name}" for analyser in tank.analysers]
    topics += ["alarms/" + key for key in alarm_keys(site)]
    return {site.prefix + topic for topic in topics} | {topic for topic, _ in discovery_messages(site)}


def topics_once_retained(site: Site, published: Iterable[str]) -> Iterator[str]:
    """For a state folder that has kept no list: worked out from the topics in its history."""
    for topic in published:
        yield site.prefix + topic
        if site.mqtt.discovery and topic.startswith("tanks/"):
            yield from (
                config_topic(site, topic, field) for field in (FIELDS if "/analysers/" in topic else ["celsius"])
            )
