"""Feeds the gateway's history to the report. Its time and memory hardly grow with the span."""

import re
from collections.abc import Sequence
from contextlib import closing
from itertools import pairwise
from pathlib import Path

from tankfuse_gateway.alarms.book import OUT_OF_SERVICE
from tankfuse_gateway.report.advice import advice_on, fresh_starts
from tankfuse_gateway.report.findings import MOST_EPISODES, Episode, Findings, ProbeFindings, TankFindings
from tankfuse_gateway.store.history import History, seconds_of
from tankfuse_gateway.store.rollups import DAY, KEPT, LEARNT, MOST_POINTS
from tankfuse_host.site.model import Site, TankConfig

STEPS = sorted(KEPT, reverse=True)
ENDINGS = ("cleared", OUT_OF_SERVICE, "removed")
PROBE_KINDS = {"hot": "offset", "cold": "cold", "fault": "fault", "silent": "silent"}  # by the alarm's
UPKEEP = ("slow", "calibration", "drift", "settings", "restarts", "uneven")  # alarms that are no episodes
WORTH_A_VISIT = 600.0  # seconds, of a probe's episode that has ended


def findings_of(site: Site, state: Path, tanks: Sequence[TankConfig], since: float, until: float) -> Findings:
    """Raises Failure."""
    findings = Findings(site.name, since, until, [], degrees=site.degrees)
    findings.notes.append("From the gateway's history. A chart's band is the range of each of its steps.")
    with closing(History(state)) as history:
        history.roll_up_the_rest()
        starts = fresh_starts(history, state, site)
        for tank in tanks:
            probes = [ProbeFindings(probe.name, str(probe.place or "")) for probe in tank.members]
            findings.tanks.append(
                its := TankFindings(tank.name, tank.limits.low, tank.limits.high, tank.tolerance, probes)
            )
            figures = _add_figures(history, its, site.period, since, until, STEPS)
            _add_chart(history, its, since, until, figures)
            for probe, advice in zip(probes, advice_on(history, site, tank, until, starts), strict=True):
                probe.advice = advice
        _add_events(history, findings, len(tanks) == len(site.tanks))
    return findings


def _add_figures(
    history: History, tank: TankFindings, period: float, since: float, until: float, steps: list[int]
) -> float:
    """A step that lies across a limit or an end of the span is taken in finer ones, while those are kept.

    Gives the number of figures.
    """
    (step, *finer), total, topic = steps, 0.0, "tanks/" + tank.name
    for start, (tally, running) in history.tallies(step, [(topic, "celsius"), (topic, "running")], since, until):
        if not tally:
            continue
        begin, end = max(start, since), min(start + step, until)
        across = any(limit is not None and tally.low <= limit <= tally.high for limit in (tank.low, tank.high))
        if finer and (across or end - begin < step or (running and running.low != running.high)):
            kept = sum(
                its.figures for _, (its,) in history.tallies(finer[0], [(topic, "celsius")], start, start + step) if its
            )
            if kept >= tally.figures:
                total += _add_figures(history, tank, period, begin, end, finer)
                continue
        share = (end - begin) / step if finer else 1.0
        seconds = share * (min(tally.figures * period, step) if period < step else tally.figures * period)
        tank.add(
            seconds,
            tally.low,
            min(max(tally.mean, tally.low), tally.high),
            tally.high,
            running.mean if running else 1.0,
        )
        total += share * tally.figures
    return total


def _add_chart(history: History, tank: TankFindings, since: float, until: float, figures: float) -> None:
    """From the finest step that is not too fine, and still has nearly all the `figures`."""
    topic = "tanks/" + tank.name
    series = [
        (topic, "celsius"),
        (topic, "coldest"),
        *((f"{topic}/probes/{probe.name}", "celsius") for probe in tank.probes),
    ]
    for step in [step for step in reversed(STEPS) if until - since <= MOST_POINTS * step or step == DAY]:
        rows = dict(history.tallies(step, series, since, until))
        if sum(own.figures for own, *_ in rows.values() if own) >= 0.95 * figures:
            break
    usual = min((b - a for a, b in pairwise(rows)), default=step)
    gaps = [a + usual for a, b in pairwise(rows) if b - a > 2 * usual]  # so that no line crosses them
    times = sorted([*rows, *gaps])
    own, zones, *probes = ([rows[time][at] if time in rows else None for time in times] for at in range(len(series)))
    means = [[its and round(its.mean, 3) for its in column] for column in (own, *probes)]
    tank.chart = {
        "times": [time + step / 2 for time in times],
        "series": [means[0], [its and its.sigma for its in own], *means[1:]],
        "range": [[its and its.high for its in own], [its and its.low for its in own]],
    }
    if known := [its for its in zones if its]:
        tank.zones.append(
            f"Coldest {min(its.low for its in known):.2f} °C, and hottest {max(its.high for its in known):.2f} °C."
        )
    for _, days in history.tallies(DAY, series[2:], until - 7 * DAY, until):
        for probe, day in zip(tank.probes, days, strict=True):
            probe.learnt |= {key: value for key in LEARNT if (value := getattr(day, key, None)) is not None}


def _add_events(history: History, findings: Findings, whole_site: bool) -> None:
    tanks, since, until = {tank.name: tank for tank in findings.tanks}, findings.since, findings.until
    last: dict[str, Episode] = {}  # of each alarm, which may be acknowledged after it has ended
    for event in history.all_events():
        key, kind, when = event["key"], event["event"], seconds_of(event)
        tank, episode = tanks.get(key.partition("/")[0]) if "/" in key else None, last.get(key)
        if kind == "raised" and since <= when < until and (tank or (whole_site and "/" not in key)):
            findings.alarms[key] += 1
        if not tank or key.rpartition("/")[2] in UPKEEP:
            continue
        if kind == "raised" and when < until and not (episode and episode.ongoing):
            last[key] = _episode(key, event["message"], when, until)
        elif kind in ENDINGS and episode and episode.ongoing and when < until:
            episode.last, episode.ongoing, episode.taken_out = when, False, kind == OUT_OF_SERVICE
            worst = re.search(r"; at worst \S+( \S+)?$", event["message"])
            episode.words += worst[0] if worst else ""
            _list(tank, episode, since)
        elif kind == "acknowledged" and episode and not episode.acknowledged_by and (when < until or episode.ongoing):
            episode.acknowledged_by, episode.note = event["by"] or "someone", event["note"]
        elif kind in ("maintenance", "replaced", "calibrated") and since <= when < until:
            tank.maintenance += [event] * (len(tank.maintenance) < MOST_EPISODES)
    for key, episode in last.items():
        if episode.ongoing:
            _list(tanks[key.partition("/")[0]], episode, since)
    for tank in findings.tanks:
        tank.episodes.sort(key=lambda episode: episode.first)


def _episode(key: str, message: str, when: float, until: float) -> Episode:
    match key.split("/"):
        case [_, "probes", name, kind] if kind in PROBE_KINDS:
            return Episode(
                "stuck" if message.startswith("stuck") else PROBE_KINDS[kind],
                name,
                when,
                until,
                True,
                message.partition(". ")[0],
            )
        case [_, _, name, kind] | [_, name, kind]:
            return Episode(kind, None, when, until, True, f"{name}: {message}")
    return Episode(key.rpartition("/")[2], None, when, until, True, message)


def _list(tank: TankFindings, episode: Episode, since: float) -> None:
    """Add an episode to its tank and its probe, if it reaches into the span."""
    if episode.last <= since:
        return
    tank.episodes += [episode] * (len(tank.episodes) < MOST_EPISODES or episode.ongoing)
    for probe in (probe for probe in tank.probes if probe.name == episode.probe):
        probe.episodes, probe.seconds_aside = (
            probe.episodes + 1,
            probe.seconds_aside + episode.last - max(episode.first, since),
        )
        longest = probe.headline.last - probe.headline.first if probe.headline else WORTH_A_VISIT
        if (
            episode.ongoing
            or episode.taken_out
            or (episode.last - episode.first > longest and not (probe.headline and probe.headline.ongoing))
        ):
            probe.headline = episode
        if episode.ongoing:
            own, its = tank.chart["series"][0], tank.chart["series"][2 + tank.probes.index(probe)]
            gaps = [b - a for a, b in zip(own, its, strict=True) if a is not None and b is not None]
            probe.advice = probe.advice.given(episode.kind, gaps[-1] if gaps else None)
