"""What each analyser and each of the plant's existing probes is giving now, for `tankfuse doctor`."""

from collections.abc import Iterator
from contextlib import closing

from tankfuse_deploy.broker_checks import connect, wait_for
from tankfuse_deploy.reach import RunningGateway
from tankfuse_gateway.fusion.samples import Sample, TapSample
from tankfuse_gateway.sources.modbus.line import poll_once
from tankfuse_gateway.sources.modbus.source import instruments_by_bus
from tankfuse_gateway.sources.screen import Screen
from tankfuse_gateway.sources.topics import read_payload
from tankfuse_host.site.model import Site, Tap

Finding = tuple[str, bool, str]
LISTEN_SECONDS = 8.0


def check_instruments(site: Site, gateway: RunningGateway | None) -> Iterator[Finding]:
    """A running gateway has the lines, and has been listening for longer, so it is asked instead."""
    taps = [tap for tank in site.tanks.values() for tap in tank.taps]
    if gateway is None:
        for bus, instruments in instruments_by_bus(site).items():
            yield from map(_finding, poll_once(bus, instruments))
        yield from _listen(site, [tap for tap in taps if tap.topic])
        return
    for analyser in (analyser for tank in site.tanks.values() for analyser in tank.analysers):
        latest = gateway.report(f"tanks/{analyser.tank}/analysers/{analyser.name}") or {"detail": "not polled yet"}
        passed = "detail" not in latest or "maintenance" in latest
        yield f"analyser {analyser.tank}/{analyser.name}", passed, latest.get("detail", "answers")
    for tap in taps:
        latest = gateway.report(f"tanks/{tap.tank}/probes/{tap.name}") or {"celsius": None, "detail": "not heard from"}
        words = latest["detail"] if latest["celsius"] is None else f"{latest['celsius']:.2f} °C"
        yield _finding(TapSample(tap))[0], latest["celsius"] is not None, words


def _finding(sample: Sample | TapSample) -> Finding:
    if isinstance(sample, TapSample):
        tap = sample.tap
        place = tap.topic or f"{tap.bus}, unit {tap.unit}, register {tap.register and tap.register.address}"
        words = sample.silence or sample.fault if sample.celsius is None else f"{sample.celsius:.2f} °C"
        return f"probe {tap.tank}/{tap.name} ({place})", sample.celsius is not None, words
    trouble = sample.silence or "; ".join(sample.faults.values())
    values = ", ".join(f"{name} {value:.2f}" for name, value in sample.values.items())
    return f"analyser {sample.analyser.tank}/{sample.analyser.name}", not trouble, trouble or values


def _listen(site: Site, taps: list[Tap]) -> Iterator[Finding]:
    if not taps:
        return
    topics = {tap.topic or "" for tap in taps}
    with closing(connect(site, "doctor", topics)) as connection:
        inbox = connection.inbox
        wait_for(
            connection, lambda: not connection.online or topics <= {t for t, _, old in inbox if not old}, LISTEN_SECONDS
        )
    for tap in taps:
        heard = [(read_payload(Screen(tap), payload), old) for topic, payload, old in inbox if topic == tap.topic]
        nothing = TapSample(tap, silence=f"nothing in {LISTEN_SECONDS:g} s; check the topic, unless it reports seldom")
        sample, old = next((pair for pair in reversed(heard) if not pair[0].silence), (heard or [(nothing, False)])[-1])
        subject, passed, words = _finding(sample)
        yield subject, passed, words + "; that is a retained message, and the gateway waits for a new one" * old
