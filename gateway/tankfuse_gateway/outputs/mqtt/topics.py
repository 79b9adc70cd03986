"""The topics that a site keeps retained on its broker, so that those it no longer has can be withdrawn."""

from collections.abc import Iterable, Iterator

from tankfuse_gateway.alarms.definitions import alarm_ids
from tankfuse_gateway.outputs.mqtt.discovery import ENTITIES, config_topic, discovery_messages
from tankfuse_host.figures import subjects
from tankfuse_host.site.model import Site


def retained_topics(site: Site) -> set[str]:
    topics = ["gateway", "now/plant", *("now/tanks/" + name for name in site.tanks)]
    topics += [subject.topic for subject in subjects(site)] + ["boards/" + name for name in site.boards]
    topics += ["alarms/" + which.key for which in alarm_ids(site)]
    return {site.prefix + topic for topic in topics} | {topic for topic, _ in discovery_messages(site)}


def topics_once_retained(site: Site, published: Iterable[str]) -> Iterator[str]:
    """For a state folder that has kept no list: worked out from the topics in its history."""
    for topic in published:
        yield site.prefix + topic
        if site.mqtt.discovery and topic.startswith("tanks/"):
            names = [field.name for field in ENTITIES] if "/analysers/" in topic else ["celsius"]
            yield from (config_topic(site, topic, name) for name in names)
