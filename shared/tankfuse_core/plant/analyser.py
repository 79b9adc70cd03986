"""An analyser's offset and lag, learnt against the tank's other inputs as a probe's are against its peers."""

from tankfuse_core.plant.fusion import Estimate, consistent
from tankfuse_core.plant.learnt import OFFSET_KNOWN, lag_is_known
from tankfuse_core.status import OK, STALE
from tankfuse_core.tank.learn import BLOCK_MEMORY, LAG_MISFIT, LAG_SIGMA, LEAST_RATE, OFFSET_WANDER
from tankfuse_core.tank.motion import EDDY_SECONDS, Motion


class AnalyserModel:
    """An analyser's model, reading = tank + offset − lag·rate, by recursive least squares. `view` sets `agrees`."""

    def __init__(self, sigma: float, tolerance: float) -> None:
        self.agrees = True
        self._variance, self._tolerance = sigma * sigma, tolerance
        self._offset = self._lag = 0.0
        self._oo, self._ol, self._ll = (0.5 * tolerance) ** 2, 0.0, LAG_SIGMA**2
        self._motion = Motion(1)
        self._level: float | None = None

    def view(self, seconds: float, celsius: float, tank: Estimate) -> Estimate:
        """The estimate of the tank that an analyser's reading gives."""
        if tank.status == STALE:
            self.agrees, self._level = True, None
            return Estimate(OK, celsius - self._offset, self._variance)
        motion = self._motion
        motion.follow(0.0 if self._level is None else tank.celsius - self._level, seconds, tank.variance, tank.variance)
        self._level = tank.celsius
        motion.feel(seconds, [self._lag])
        felt = motion.felt[0]
        misfit = (LAG_MISFIT * self._lag * motion.pace) ** 2
        view = Estimate(OK, celsius + self._lag * felt, self._variance + misfit + self._ll * motion.pace**2)
        self.agrees = consistent(tank, view, self._tolerance)  # with its offset in, so that a drift cannot hide there
        if self.agrees:
            view.celsius -= self._offset
            noise = (self._variance + tank.variance + misfit) * max(EDDY_SECONDS / (seconds + 1.0), 1.0)
            self._learn(view.celsius - tank.celsius, noise, -felt if abs(felt) > LEAST_RATE else 0.0, seconds)
        return view

    def learnt_figures(self) -> dict[str, float]:
        found = {"offset": round(self._offset, 3)} if self._oo < OFFSET_KNOWN**2 else {}
        if lag_is_known(self._lag, self._ll):
            found["lag"] = round(self._lag, 1)
        return found

    def saved(self) -> list[float]:
        return [self._offset, self._lag, self._oo, self._ol, self._ll]

    def restore(self, saved: list[float]) -> None:
        self._offset, self._lag, self._oo, self._ol, self._ll = saved

    def _learn(self, error: float, noise: float, y: float, seconds: float) -> None:
        oo, ol, ll = self._oo + OFFSET_WANDER * seconds, self._ol, self._ll
        if y:
            ll = min(ll * (1.0 + min(seconds / EDDY_SECONDS, 1.0) / BLOCK_MEMORY), LAG_SIGMA**2)
        o, lag = oo + ol * y, ol + ll * y
        spread = o + lag * y + noise
        self._offset += o * error / spread
        self._lag += lag * error / spread
        self._oo, self._ol, self._ll = oo - o * o / spread, ol - o * lag / spread, ll - lag * lag / spread
