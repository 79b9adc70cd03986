"""What a person can do to a running plant, from the browser or the command line. The log keeps who and why."""

from tankfuse_gateway.alarms.book import Alarms
from tankfuse_gateway.alarms.remarks import Remark
from tankfuse_gateway.tanks.maintenance import LONGEST, Maintenance
from tankfuse_gateway.tanks.plant import Plant
from tankfuse_host.errors import BadInput, shown
from tankfuse_host.words import span_words


class Desk:
    """Only the loop may call it. A target is TANK or TANK/NAME. Every method raises BadInput."""

    def __init__(self, plant: Plant, maintenance: Maintenance, alarms: Alarms) -> None:
        self._plant, self._maintenance, self._alarms = plant, maintenance, alarms

    def maintain(self, targets: list[str], seconds: float, remark: Remark, extend: bool = False) -> None:
        """For 0 seconds, it ends their maintenance. To `extend` a spell that is running is not logged."""
        if not 0 <= seconds <= LONGEST:
            raise BadInput("maintenance lasts 7 days at most")
        self._check(targets)
        running = self._maintenance.active()
        for target in targets:
            if not (extend and target in running):
                words = f"out of service for {span_words(seconds)}" if seconds else "back in service"
                self._alarms.log(f"{target}/maintenance", "maintenance", target, words, remark)
        self._maintenance.set(targets, seconds, extend)

    def replace(self, targets: list[str], remark: Remark) -> None:
        """New probes are in these places, so what was learnt of the old ones is forgotten."""
        self._check(targets)
        if tank := next((target for target in targets if "/" not in target), None):
            raise BadInput(f"{shown(tank)} is a tank; name the probe that was replaced, as TANK/PROBE")
        for target in targets:
            self._plant.replace(*target.split("/"))
            self._alarms.log(f"{target}/replaced", "replaced", target, "what was learnt of it is forgotten", remark)

    def _check(self, targets: list[str]) -> None:
        tanks = [state.tank for state in self._plant.tanks.values()]
        known = [name for tank in tanks for name in tank.targets]
        if unknown := next((target for target in targets if target not in known), None):
            raise BadInput(f"the running site has no {shown(unknown)}; it has {', '.join(known[:20])}")
