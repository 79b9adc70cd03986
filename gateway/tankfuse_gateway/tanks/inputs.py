"""A tank's inputs, joined to fusion as its site file says."""

from collections.abc import Callable

from tankfuse_gateway.fusion.analysers import Analysers
from tankfuse_gateway.fusion.boards import BoardRounds
from tankfuse_gateway.fusion.estimator import TankEstimator
from tankfuse_gateway.fusion.figures import ProbeSpec, TankSpec, fresh_seconds
from tankfuse_gateway.fusion.rhythm import RoundTimer
from tankfuse_host.site.model import Tank


class Inputs:
    """`estimator` takes every probe. With boards alone it is theirs, and they set its rounds.
    Beside the plant's own probes, the boards' readings are only some of its inputs, and `timer` sets them.
    """

    def __init__(self, tank: Tank, period: float, now: float, in_maintenance: Callable[[float], int]) -> None:
        on_boards = tuple(ProbeSpec(probe.name, period) for probe in tank.probes)
        external = tuple(ProbeSpec(tap.name, tap.every or (period if tap.bus else None)) for tap in tank.taps)
        sigmas = {analyser.name: analyser.sigma for analyser in tank.analysers if "temperature" in analyser.loops}
        self.index = {probe.name: index for index, probe in enumerate(on_boards + external)}
        self.analysers = Analysers(sigmas, tank.tolerance, fresh_seconds(period))
        self.boards = BoardRounds(TankSpec(on_boards, tank.tolerance, period), in_maintenance) if on_boards else None
        self.timer = RoundTimer(period, now) if external else None
        self.estimator = (
            self.boards.live.estimator
            if self.boards and not external
            else TankEstimator(TankSpec(on_boards + external, tank.tolerance, period))
        )
