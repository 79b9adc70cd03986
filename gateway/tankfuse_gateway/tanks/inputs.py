"""A tank's level, running signal and setpoint at the gateway. Their last values outlast a restart."""

from dataclasses import replace

from tankfuse_gateway.fusion.inputs import Input, as_level
from tankfuse_gateway.fusion.readings import Reading
from tankfuse_gateway.fusion.rounds import fresh_seconds
from tankfuse_gateway.store.journal import Journal
from tankfuse_gateway.tanks.estimators import usual_wait
from tankfuse_host.site.model import TankConfig

FORMAT = 1


class TankInputs(dict[str, Input]):
    """By name. The note `inputs/TANK` has each one's value, and the wall time at which it took that."""

    def __init__(self, tank: TankConfig, period: float, level: Input, journal: Journal) -> None:
        self._depth, self._journal, self._key = tank.depth or 0.0, journal, "inputs/" + tank.name
        noted, lead = journal.store.notes.get(self._key, {}), journal.clock.wall() - journal.clock.now()
        for name, channel in tank.inputs.items():
            self[name] = level if name == "level" else Input(usual_wait(channel, period), fresh_seconds(period), True)
            if noted.get("version") == FORMAT and name in noted:
                self[name].recall(noted[name][0], noted[name][1] and noted[name][1] - lead)

    def hear(self, now: float, reading: Reading) -> Reading:
        """Gives the reading as it was taken."""
        name, value = reading.channel.quantity, reading.value
        if name == "level" and value is not None:
            value, fault = as_level(value, self._depth)
            reading = replace(reading, value=value, fault=fault)
        its, before = self[name], self[name].held
        if reading.recalled and reading.value is not None:
            its.recall(reading.value, now)
        elif reading.silence or (name == "level" and reading.age > its.interval.patience):
            its.hear_silence(now, reading.silence or reading.dated, reading.gone)
        elif not reading.recalled:
            its.hear(now, reading.value, reading.fault)
        if its.held != before:
            values = {
                n: [i.held, i.changed and self._journal.wall(i.changed)] for n, i in self.items() if i.held is not None
            }
            self._journal.store.note(self._key, {"version": FORMAT, **values})
        return reading

    def value(self, name: str, now: float) -> float | None:
        return self[name].value(now) if name in self else None
