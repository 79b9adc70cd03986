"""What each analyser and each of the plant's existing probes and signals is giving now, for `tankfuse doctor`."""

from collections.abc import Iterator

from tankfuse_deploy.doctor.small_devices import needed_options
from tankfuse_deploy.doctor.topics import last_word, listen, selections
from tankfuse_deploy.doctor.values import judged
from tankfuse_deploy.service.gateway_client import RunningGateway
from tankfuse_gateway.fusion.readings import Poll, faults_of
from tankfuse_gateway.sources.modbus.line import poll_once
from tankfuse_gateway.sources.modbus.source import instruments_by_bus
from tankfuse_host.site.model import Bus, ExternalChannel, Instrument, Site, TankConfig

Finding = tuple[str, bool | None, str]  # the subject, whether it passed or None if it is too soon to say, and why
SET_ASIDE = ("stuck", "offset", "cold")
SIGNALS = {"level": "level", "running": "running signal", "setpoint": "setpoint"}
UNANSWERED = "does not answer"


def check_instruments(site: Site, gateway: RunningGateway | None, seconds: float | None) -> Iterator[Finding]:
    """Check each analyser, existing probe and signal. A running gateway has the lines, so it is asked instead."""
    if gateway is None:
        for bus, instruments in instruments_by_bus(site).items():
            yield from _check_line(site, bus, instruments)
    on_topics = [channel for tank in site.tanks.values() for channel in tank.existing if channel.topic]
    worth_hearing = on_topics if gateway is None or seconds else [channel for channel in on_topics if channel.field]
    heard = listen(site, worth_hearing, seconds) if worth_hearing else []
    if gateway:
        yield from _reported(site, gateway)
    else:
        yield from ((_subject(its), *last_word(its, site.tanks[its.tank], heard, seconds)) for its in on_topics)
    for topic in dict.fromkeys(channel.topic or "" for channel in on_topics if channel.group == "probes"):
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
                _, words = judged(probe, tank, None, latest.get("detail", "not heard from"))
                words += "; stop the gateway, and doctor tries max_registers and pause" * (UNANSWERED in words)
                yield subject, passed, words + "; the gateway is still waiting" * (passed is None)
            elif isinstance(probe, ExternalChannel):
                old = latest["status"] == "ok" and "detail" in latest and "maintenance" not in latest
                _, words = judged(
                    probe, tank, latest["celsius"] if latest.get("reading") is None else latest["reading"]
                )
                yield subject, not old, words + (f": {latest['detail']}" if old else "")
        figure = gateway.report(f"tanks/{tank.name}") or {}
        for signal in tank.signals:
            yield _subject(signal), *_reported_signal(gateway, tank, signal, figure.get(signal.name))
        if figure.get("disputed"):
            yield f"tank {tank.name}", False, "its probes disagree; put those that are wrong in maintenance"


def _reported_signal(
    gateway: RunningGateway, tank: TankConfig, signal: ExternalChannel, value: float | None
) -> tuple[bool | None, str]:
    if value is not None:
        return judged(signal, tank, value)
    alarms = (gateway.report(f"alarms/{tank.name}/inputs/{signal.name}/{kind}") or {} for kind in ("fault", "silent"))
    trouble = next((alarm["message"] for alarm in alarms if alarm.get("active")), None)
    return (False, trouble) if trouble else (None, "not heard from; the gateway is still waiting")


def _subject(channel: ExternalChannel) -> str:
    place = (
        channel.topic or f"{channel.bus}, unit {channel.unit}, register {channel.register and channel.register.address}"
    )
    what = f"{SIGNALS[channel.name]} of {channel.tank}" if channel.group == "inputs" else f"probe {channel.target}"
    return f"{what} ({place})"


def _check_line(site: Site, bus: Bus, instruments: list[Instrument]) -> Iterator[Finding]:
    polls = list(poll_once(bus, instruments))
    silences = [poll[0].silence for poll in polls if poll[0].silence]
    worth_trying = any(UNANSWERED in why or "exception" in why for why in silences)
    options = needed_options(bus, instruments, len(polls) - len(silences)) if worth_trying else ""
    for poll in polls:
        subject, passed, words = _polled(site, poll)
        if options and poll[0].silence:
            words += f"; more of this line answers if you add {options} to each of its modbus addresses"
        yield subject, passed, words


def _polled(site: Site, poll: Poll) -> Finding:
    channel, trouble = poll[0].channel, poll[0].silence or faults_of(poll)
    if isinstance(channel, ExternalChannel):
        return _subject(channel), *judged(channel, site.tanks[channel.tank], poll[0].value, trouble or "")
    values = ", ".join(f"{its.channel.quantity} {its.value:.2f}" for its in poll if its.value is not None)
    return f"analyser {channel.target}", not trouble, trouble or values
