"""What each analyser and each of the plant's existing probes is giving now, for `tankfuse doctor`."""

from collections.abc import Iterator

from tankfuse_deploy.doctor.topics import last_word, listen, sample_words, selections
from tankfuse_deploy.service.gateway_client import RunningGateway
from tankfuse_gateway.fusion.readings import Poll, faults_of
from tankfuse_gateway.sources.modbus.line import poll_once
from tankfuse_gateway.sources.modbus.source import instruments_by_bus
from tankfuse_host.site.model import ExternalChannel, Site

Finding = tuple[str, bool | None, str]  # the subject, whether it passed or None if it is too soon to say, and why
SET_ASIDE = ("stuck", "offset", "cold")


def check_instruments(site: Site, gateway: RunningGateway | None, seconds: float | None) -> Iterator[Finding]:
    """Check each analyser and existing probe. A running gateway has the lines, so it is asked instead."""
    if gateway is None:
        for bus, instruments in instruments_by_bus(site).items():
            yield from map(_polled, poll_once(bus, instruments))
    on_topics = [channel for tank in site.tanks.values() for channel in tank.external if channel.topic]
    worth_hearing = on_topics if gateway is None or seconds else [channel for channel in on_topics if channel.field]
    heard = listen(site, worth_hearing, seconds) if worth_hearing else []
    if gateway:
        yield from _reported(site, gateway)
    else:
        yield from ((_subject(channel), *last_word(channel, heard, seconds)) for channel in on_topics)
    for topic in dict.fromkeys(channel.topic or "" for channel in on_topics):
        if lines := list(selections(topic, heard)):
            yield f"topic {topic}", True, "\n        ".join(["for the site file, its sensors are", *lines])


def _reported(site: Site, gateway: RunningGateway) -> Iterator[Finding]:
    for tank in site.tanks.values():
        for analyser in tank.analysers:
            latest = gateway.report(f"tanks/{tank.name}/analysers/{analyser.name}") or {"detail": "not polled yet"}
            passed: bool | None = "detail" not in latest or "maintenance" in latest
            yield f"analyser {tank.name}/{analyser.name}", passed, latest.get("detail", "answers")
        for probe in tank.members:
            latest = gateway.report(f"tanks/{tank.name}/probes/{probe.name}") or {"celsius": None, "awaited": True}
            subject = _subject(probe) if isinstance(probe, ExternalChannel) else f"probe {tank.name}/{probe.name}"
            if latest.get("status") in SET_ASIDE:
                yield (
                    subject,
                    False,
                    f"{latest['celsius']:.2f} °C: {latest['detail']}; check the probe, and the tank there",
                )
            elif isinstance(probe, ExternalChannel) and latest["celsius"] is None:
                passed = True if "maintenance" in latest else None if "awaited" in latest else False
                yield (
                    subject,
                    passed,
                    latest.get("detail", "not heard from") + "; the gateway is still waiting" * (passed is None),
                )
            elif isinstance(probe, ExternalChannel):
                old = latest["status"] == "ok" and "detail" in latest and "maintenance" not in latest
                yield subject, not old, f"{latest['celsius']:.2f} °C" + (f": {latest['detail']}" if old else "")
        if (gateway.report(f"tanks/{tank.name}") or {}).get("disputed"):
            yield f"tank {tank.name}", False, "its probes disagree; put those that are wrong in maintenance"


def _subject(channel: ExternalChannel) -> str:
    place = (
        channel.topic or f"{channel.bus}, unit {channel.unit}, register {channel.register and channel.register.address}"
    )
    return f"probe {channel.tank}/{channel.name} ({place})"


def _polled(poll: Poll) -> Finding:
    channel, trouble = poll[0].channel, poll[0].silence or faults_of(poll)
    if isinstance(channel, ExternalChannel):
        return _subject(channel), not trouble, sample_words(poll[0])
    values = ", ".join(f"{its.channel.quantity} {its.value:.2f}" for its in poll if its.value is not None)
    return f"analyser {channel.target}", not trouble, trouble or values
