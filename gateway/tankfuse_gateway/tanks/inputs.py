"""A tank's inputs, joined to fusion as its site file says."""

from collections.abc import Callable
from dataclasses import replace

from tankfuse_gateway.fusion.analysers import Analysers
from tankfuse_gateway.fusion.boards import BoardRounds
from tankfuse_gateway.fusion.estimator import TankEstimator
from tankfuse_gateway.fusion.figures import ProbeSpec, TankSpec, fresh_seconds
from tankfuse_gateway.fusion.rhythm import RoundTimer
from tankfuse_host.site.model import Tank


class Inputs:
    """`estimator` takes every probe. With boards alone it is theirs, and they set its rounds.
    Beside the plant's own probes, the boards' readings are only some of its inputs, and `timer` sets them.
    An analyser that has a place is one more probe.
    """

    def __init__(self, tank: Tank, period: float, now: float, in_maintenance: Callable[[float], int]) -> None:
        places, depth = tank.places, tank.depth if tank.places else None
        on_boards = tuple(ProbeSpec(probe.name, period, places.get(probe.name)) for probe in tank.probes)
        external = tuple(
            ProbeSpec(t.name, t.every or (period if t.bus else None), places.get(t.name)) for t in tank.taps
        )
        external += tuple(ProbeSpec(a.name, period, a.place) for a in tank.analysers if a.place)
        sigmas = {a.name: a.sigma for a in tank.analysers if "temperature" in a.loops and not a.place}
        spec = TankSpec(on_boards, tank.tolerance, period, depth)
        self.index = {probe.name: index for index, probe in enumerate(on_boards + external)}
        self.analysers = Analysers(sigmas, tank.tolerance, fresh_seconds(period))
        self.boards = BoardRounds(spec, in_maintenance) if on_boards else None
        self.timer = RoundTimer(period, now) if external else None
        self.estimator = (
            self.boards.live.estimator
            if self.boards and not external
            else TankEstimator(replace(spec, probes=on_boards + external))
        )
