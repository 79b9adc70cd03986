"""A tank's channels, joined to fusion as its site file says."""

from collections.abc import Callable
from dataclasses import replace

from tankfuse_gateway.fusion.analysers import Analysers
from tankfuse_gateway.fusion.boards import BoardRounds
from tankfuse_gateway.fusion.estimator import TankEstimator
from tankfuse_gateway.fusion.intervals import RoundTimer
from tankfuse_gateway.fusion.rounds import ProbeSpec, TankSpec, fresh_seconds
from tankfuse_host.site.model import Channel, ExternalChannel, TankConfig


def usual_wait(channel: Channel, period: float) -> float | None:
    """The longest usual seconds between its values. That of a topic is learnt, unless the site file gives it."""
    return channel.every or (None if isinstance(channel, ExternalChannel) and channel.topic else period)


class Estimators:
    """`estimator` takes every probe. With boards alone it is theirs, and they set its rounds.
    Beside the plant's own probes, the boards' readings are only some of its inputs, and `timer` sets them.
    An analyser that has a place is one more probe. `index` gives each probe's place in the estimator, by its name.
    """

    def __init__(self, tank: TankConfig, period: float, now: float, in_maintenance: Callable[[float], int]) -> None:
        loops = [analyser.loops["temperature"] for analyser in tank.analysers if "temperature" in analyser.loops]
        probes = tuple(
            ProbeSpec(its.name, usual_wait(its, period), its.place)
            for its in (*tank.members, *(loop for loop in loops if loop.place))
        )
        spec = TankSpec(probes, tank.tolerance, period, tank.depth if tank.places else None)
        level = tank.inputs.get("level")
        spec = replace(
            spec,
            volumes=tank.volumes,
            stirred=tank.stirred,
            gauged=bool(level),
            level_every=usual_wait(level, period) if level else None,
        )
        on_boards = replace(spec, probes=probes[: len(tank.probes)])
        sigmas = {loop.name: loop.sigma for loop in loops if not loop.place}
        self.index = {probe.name: index for index, probe in enumerate(probes)}
        self.analysers = Analysers(sigmas, tank.tolerance, fresh_seconds(period))
        self.boards = BoardRounds(on_boards, in_maintenance) if tank.probes else None
        self.timer = RoundTimer(period, now) if spec != on_boards else None
        self.estimator = self.boards.live.estimator if self.boards and not self.timer else TankEstimator(spec)
