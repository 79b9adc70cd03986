"""Listens to the probes' topics for `tankfuse doctor`, and says how to select each sensor that it hears."""

import json
import time
from collections.abc import Iterator
from contextlib import closing, suppress

from tankfuse_deploy.doctor.broker import connect, wait_for
from tankfuse_deploy.doctor.values import judged
from tankfuse_gateway.fusion.intervals import FIRST_PATIENCE
from tankfuse_gateway.fusion.readings import Reading
from tankfuse_gateway.sources import documents
from tankfuse_gateway.sources.payloads import MAX_PAYLOAD, PayloadReader
from tankfuse_host.files.numbers import NO_SENSOR
from tankfuse_host.site.model import ExternalChannel, Site, TankConfig

LISTEN_SECONDS = 8.0
MOST_LINES = 20  # suggested for one topic
RawValue = list[tuple[str, bytes, bool]]  # topic, payload, and whether it was retained


def listen(site: Site, external: list[ExternalChannel], seconds: float | None) -> RawValue:
    """Listen to the probes' topics for so long; or with None, briefly, and only until each has spoken."""
    topics = {channel.topic or "" for channel in external}
    with closing(connect(site, "doctor", topics)) as connection:
        inbox = connection.inbox

        def is_done() -> bool:
            return not connection.online or (seconds is None and topics <= {t for t, _, old in inbox if not old})

        wait_for(connection, is_done, seconds or LISTEN_SECONDS)
    return list(inbox)


def last_word(
    channel: ExternalChannel, tank: TankConfig, heard: RawValue, seconds: float | None
) -> tuple[bool | None, str]:
    """Whether a channel's topic works, or None if it has not had its time yet; and what it gives."""
    reader = PayloadReader(channel)
    said = [(reader.read(payload, time.time()), old) for topic, payload, old in heard if topic == channel.topic]
    is_state = channel.quantity in ("running", "setpoint")  # sent only on change, so a retained one counts
    if not said:
        if is_state and not channel.every:
            return None, "nothing yet; check the topic, and have it retained if it is sent only on change"
        if seconds or (channel.every or FIRST_PATIENCE) < LISTEN_SECONDS:
            return False, f"nothing in {seconds or LISTEN_SECONDS:g} s; check the topic"
        return None, f"nothing in {LISTEN_SECONDS:g} s; check the topic, or if it reports seldom add --listen 15m"
    sample, old = next((pair for pair in reversed(said) if not pair[0].silence), said[-1])
    if not is_state and sample.age > FIRST_PATIENCE + (channel.every or 0.0):
        sample = Reading(channel, silence=sample.dated)
    retained = "; that is a retained message, and the gateway waits for a new one" * (old and not is_state)
    passed, words = judged(channel, tank, sample.value, sample.trouble)
    return passed, words + retained


def selections(topic: str, heard: RawValue) -> Iterator[str]:
    """A line for the site file for each sensor on the topic. One with an id is found by that, wherever it moves."""
    lines: dict[str, object] = {}
    for payload in (payload for its, payload, _ in heard if its == topic and len(payload) <= MAX_PAYLOAD):
        with suppress(ValueError):
            for found in documents.temperatures(documents.parse(payload.decode(errors="replace"))):
                identity = found.identity()
                keys = (*found.keys[:-2], "*", found.keys[-1]) if identity and found.keys[1:] else found.keys
                more = f", match = {{ {identity[0]} = {_quoted(identity[1])} }}" if identity else ""
                more += f", faults = [{found.value}]" * (found.value in NO_SENSOR)
                lines[f"{{ topic = {_quoted(topic)}, field = {_quoted('.'.join(keys))}{more} }}"] = found.value
    for number, (line, value) in enumerate(list(lines.items())[:MOST_LINES], 1):
        yield f"p{number} = {line}  # gives {value}"


def _quoted(text: str) -> str:
    """Text as a TOML string. JSON's escapes are TOML's too, and keep control characters off the terminal."""
    return json.dumps(text, ensure_ascii=not text.isprintable())
