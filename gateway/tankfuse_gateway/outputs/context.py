"""What an output is given: the gateway's values, its alarms and its outbox."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from tankfuse_gateway.alarms.book import Alarms
from tankfuse_gateway.store.journal import Journal
from tankfuse_gateway.tanks.actions import OperatorActions
from tankfuse_gateway.tanks.calibrations import Calibrations
from tankfuse_host.figures import MEMBERS, Payload, Subject, subjects
from tankfuse_host.site.model import Site

OLD_PERIODS, OLD_SLACK = 5.0, 2.0  # a figure not renewed for so many periods and seconds is withheld, whatever it said


@dataclass
class OutputContext:
    """Safe to read from any thread, if a mapping is copied before it is walked. `subjects` is by topic."""

    site: Site
    journal: Journal
    alarms: Alarms
    calibrations: Calibrations
    actions: OperatorActions
    state: Path
    report: Callable[[], Payload]
    wake: Callable[[], None]
    in_loop: Callable[[Callable[[], None]], None]  # runs it in the loop, for a thread that would change anything
    stepped: float = 0.0  # time.monotonic() when the loop last came round

    def __post_init__(self) -> None:
        self.configure(self.site)

    def configure(self, site: Site) -> None:
        every = {subject.topic: subject for subject in subjects(site)}
        members: dict[str, list[Subject]] = {topic: [] for topic, subject in every.items() if not subject.name}
        for subject in every.values():
            if subject.tank and subject.name:
                members["tanks/" + subject.tank.name].append(subject)
        self.site, self.subjects, self.members = site, every, members  # the last by the topic of the plant or a tank

    def is_news(self, topic: str, payload: Payload) -> bool:
        """Whether a message is a new figure of the plant or a tank. A tank's comes after those of its probes."""
        return topic in self.members and "late" not in payload

    def is_old(self, when: float) -> bool:
        return self.journal.clock.now() - when > OLD_PERIODS * self.site.period + OLD_SLACK

    def figure(self, subject: Subject, tests: bool = False) -> Payload:
        """A subject's newest payload. Its figure is withheld if it is old, or made from test codes."""
        when, payload = self.journal.latest.get(subject.topic, (None, {}))
        if when is None or self.is_old(when) or ("test" in payload and not tests):
            stamp = payload.get("time") or self.journal.stamp(self.journal.clock.now())
            return {"time": stamp, "seq": payload.get("seq", 0)} | subject.withheld()
        return payload

    def live(self, topic: str) -> Payload:
        """The live figure of the plant, or of a tank with those of its probes and analysers inside."""
        subject = self.subjects[topic]
        inside: Payload = {kind: {} for kind in MEMBERS} if subject.tank else {}
        for member in self.members[topic]:
            inside[member.kind][member.name] = self.figure(member)
        return self.figure(subject) | inside
