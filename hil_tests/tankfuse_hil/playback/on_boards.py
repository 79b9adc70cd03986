"""Replays a trace through real boards: raw codes go in over USB, and figures come back over MQTT."""

import tempfile
import time
from collections import deque
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, closing, suppress
from dataclasses import dataclass, field
from pathlib import Path

from tankfuse._methods.default import tank_figure
from tankfuse._replay.layout import SILENT_FIGURE, Figure, Layout, Step, TankLayout
from tankfuse_core.link.messages import END_CODE, MEASURE, MEASUREMENT, SKIP_CODE, TEST_CODE
from tankfuse_core.plant.fusion import Estimate, fuse_tanks
from tankfuse_core.probe.rtd import CODES, NOMINAL_OHMS, Curve
from tankfuse_core.status import TANK_STATUS
from tankfuse_deploy.boards.client import Console, addressed, ask
from tankfuse_deploy.service.gateway_client import find_gateway
from tankfuse_gateway.service import Gateway
from tankfuse_gateway.store.history import seconds_of
from tankfuse_hil.playback.on_bench import figure_of, probes_only
from tankfuse_hil.subscriber import Subscriber
from tankfuse_host.errors import BadInput, Failure, shown
from tankfuse_host.site.model import Probe, Site, TankConfig
from tankfuse_host.state import find_state

PATIENCE_PERIODS = 10
PATIENCE_SECONDS = 20.0  # more, for boards to boot and join
BOOT_TRIES = 10
AHEAD = 4  # rows queued on a board, so that a slow host or broker never leaves it without a code


def raw_code(probe: Probe, celsius: float | None) -> int:
    """What the probe's MAX31865 would read."""
    if celsius is None:
        return SKIP_CODE
    ohms = Curve(NOMINAL_OHMS[probe.rtd]).ohms(max(min(celsius, 1500.0), -273.0)) + probe.lead_ohms
    return max(0, min(round(ohms / probe.reference * CODES), CODES - 1))


@dataclass
class Lane:
    """One tank of the trace on one tank of the rig."""

    layout: TankLayout
    tank: TankConfig
    consoles: list[Console]  # of each probe; those on the head share one
    rows: deque[list[float | None]] = field(default_factory=deque)  # not yet sent
    results: deque[list[Figure]] = field(default_factory=deque)
    probes: dict[str, Figure] = field(default_factory=dict)
    queued: int = 0
    sampled: float | None = None  # when its boards last sampled their own probes
    started: bool = False


class OnBoards:
    """Replay on real boards, a row for each of the rig's periods. It uses the site's gateway if that is running."""

    def __init__(self, site: Site, consoles: dict[str, str], shape: dict[str, list[str]]) -> None:
        self._site, self._consoles, self._shape = site, consoles, shape

    def __call__(self, layout: Layout, steps: Iterable[Step]) -> Iterator[list[Figure]]:
        probes_only(layout)
        site, rows = self._site, iter(steps)
        with ExitStack() as stack:
            lanes = self._open_lanes(layout, stack)
            subscriber = stack.enter_context(closing(Subscriber(site)))
            gateway = None
            if running := find_gateway(site.name, find_state(site.name, None)):
                running.close()
            else:
                state = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="tankfuse-")))
                gateway = stack.enter_context(closing(Gateway(site, state)))
            outstanding, progress = 0, time.monotonic()
            while True:
                while outstanding < 2 * AHEAD and (step := next(rows, None)):
                    outstanding += 1
                    for lane in lanes:
                        lane.rows.append(step[1][lane.layout.columns])
                if not outstanding:
                    return
                gateway.step(0.02) if gateway else time.sleep(0.02)
                self._listen(lanes, subscriber)
                if all(lane.results for lane in lanes):
                    outstanding, progress = outstanding - 1, time.monotonic()
                    yield _with_plant(layout, [lane.results.popleft() for lane in lanes])
                elif time.monotonic() - progress > PATIENCE_SECONDS + PATIENCE_PERIODS * site.period:
                    late = next(lane.tank.name for lane in lanes if not lane.results)
                    raise Failure(
                        f"{late}: no results from the rig; check the USB ports, and run: tankfuse doctor {site.path}"
                    )

    def _open_lanes(self, layout: Layout, stack: ExitStack) -> list[Lane]:
        free, lanes = dict(self._shape), []
        for wanted in layout.tanks:
            fitting = [name for name, probes in free.items() if len(probes) == len(wanted.members)]
            if not fitting:
                raise BadInput(f"the rig has no spare tank of {len(wanted.members)} probes for {shown(wanted.name)}")
            name = wanted.name if wanted.name in fitting else fitting[0]
            ports = [self._consoles[f"{name}/{probe}"] for probe in free.pop(name)]
            opened = {port: stack.enter_context(closing(Console(port))) for port in dict.fromkeys(ports)}
            lanes.append(Lane(wanted, self._site.tanks[name], [opened[port] for port in ports]))
            stack.callback(self._end_test, lanes[-1])
        for lane in lanes:  # opening its port restarts most boards
            for probe, console in zip(lane.tank.probes, lane.consoles, strict=True):
                board = self._site.boards[probe.board]
                if not ask(console, board, MEASURE, (0,), MEASUREMENT, BOOT_TRIES, probe=probe):
                    raise Failure(f"{board.tank}/{probe.name}: no answer on its USB port; check the rig file")
        time.sleep(2 * self._site.period)  # for the nodes to fall in step again
        return lanes

    def _listen(self, lanes: list[Lane], subscriber: Subscriber) -> None:
        by_topic = {f"tanks/{lane.tank.name}": lane for lane in lanes}
        while subscriber.messages:
            topic, payload = subscriber.messages.popleft()
            tank, _, probe = topic.partition("/probes/")
            if (lane := by_topic.get(tank)) is None:
                continue
            if payload.get("test") and lane.queued:
                if probe:
                    lane.probes[probe] = figure_of(payload)
                    continue
                lane.results.append(
                    [*(lane.probes.pop(p.name, SILENT_FIGURE) for p in lane.tank.probes), figure_of(payload)]
                )
                lane.queued -= 1
            elif not probe and "late" not in payload and payload["origin"] in ("head", "gateway"):
                lane.sampled = seconds_of(payload)
        for lane in lanes:
            # Start midway between samples, or some boards would take the first row a period before the others.
            if lane.sampled and 0.3 < (time.time() - lane.sampled) / self._site.period % 1 < 0.7:
                lane.started = True
            while lane.started and lane.rows and lane.queued < AHEAD:
                self._send(lane, [raw_code(*pair) for pair in zip(lane.tank.probes, lane.rows.popleft(), strict=True)])
                lane.queued += 1

    def _send(self, lane: Lane, codes: list[int]) -> None:
        for probe, console, code in zip(lane.tank.probes, lane.consoles, codes, strict=True):
            board = self._site.boards[probe.board]
            console.send(board, *addressed(board, probe, TEST_CODE, (code,)))
        for console in set(lane.consoles):
            console.receive(board)  # drains the echoes

    def _end_test(self, lane: Lane) -> None:
        with suppress(Failure):  # a board that misses this leaves test mode by itself
            self._send(lane, [END_CODE] * len(lane.consoles))


def _with_plant(layout: Layout, tanks: list[list[Figure]]) -> list[Figure]:
    """A row's figures with the plant's, fused here since the rig's tanks are not in step."""
    estimates = [
        Estimate(TANK_STATUS.index(s), c or 0.0, (sigma or 0.0) ** 2) for c, sigma, s in (t[-1] for t in tanks)
    ]
    plant = fuse_tanks(estimates, [tank.weight for tank in layout.tanks], layout.minimum_variance)
    return [*(figure for tank in tanks for figure in tank), tank_figure(plant)]
