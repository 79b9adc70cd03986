"""What happens to a plant, as the rules of a Hypothesis state machine."""

import json
from math import inf
from typing import Any, ClassVar

from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, initialize, invariant, rule

from tankfuse_hil.whole import invariants
from tankfuse_hil.whole.model import DEPTH, ON_BOARDS, ON_BROKER, PERIOD, SETTLING_ROUNDS, Plant, Sensor, Vessel
from tankfuse_hil.whole.rig import Rig
from tankfuse_hil.whole.servers import Servers
from tankfuse_hil.whole.sites import plants, topic_of

LONG = 86400.0  # seconds: a spell that outlasts any example
CATCHING_UP_ROUNDS = 30
STATE_FILES = ("maintenance.json", "calibrations.json", "alarms.json")
picks = st.integers(0, 11)  # of a tank, a probe or an alarm, modulo their number
texts = st.text(st.characters(exclude_categories=()), max_size=6) | st.text(
    st.characters(categories=["Cs"]), max_size=2
)
zones = st.sampled_from(("", "Z", "+01:00", "-11:00", ".9999999Z"))
moments = st.datetimes() | st.sampled_from(("0001-01-01T00:00:00", "9999-12-31T23:59:59"))
oddities = st.one_of(
    st.none(), st.integers(), st.floats(), texts, st.builds(lambda at, zone: str(at)[:19] + zone, moments, zones)
)


class WholeGateway(RuleBasedStateMachine):
    servers: ClassVar[Servers]
    examples: ClassVar[int] = 0

    @initialize(plant=plants())
    def commission(self, plant: Plant) -> None:
        WholeGateway.examples += 1
        self.plant, self.rig = plant, Rig(plant, self.servers)
        self.rig.start()
        self.rig.play(4)

    def teardown(self) -> None:
        if hasattr(self, "rig"):
            self.rig.close()

    @rule()
    def time_passes(self) -> None:
        self.rig.play(SETTLING_ROUNDS + 8)

    @rule(tank=picks, celsius=st.sampled_from((48.0, 42.0, 35.0)), rounds=st.sampled_from((30, 10, 1)))
    def temperature_moves(self, tank: int, celsius: float, rounds: int) -> None:
        vessel = self._vessel(tank)
        for left in range(rounds, 0, -1):
            vessel.celsius, vessel.calm_rounds = vessel.celsius + (celsius - vessel.celsius) / left, 0
            self.rig.play(1)
        self.time_passes()

    @rule(tank=picks, pick=picks, fault=st.sampled_from((None, "dead", "open", "off", "stuck")))
    def sensor_breaks_or_is_mended(self, tank: int, pick: int, fault: str | None) -> None:
        vessel = self._vessel(tank)
        sensor = vessel.sensors[pick % len(vessel.sensors)]
        sensor.fault, vessel.calm_rounds = fault, 0
        self.rig.play(60 if sensor.lies else SETTLING_ROUNDS + 8)

    @rule(tank=picks, pick=picks, other=picks)
    def probe_is_wired_to_another_sensor(self, tank: int, pick: int, other: int) -> None:
        vessel, probe = self._probe(tank, pick)
        if others := [sensor for sensor in reversed(vessel.sensors) if sensor is not probe]:
            probe.fault, probe.copied, vessel.calm_rounds = "copy", others[other % len(others)], 0
            self.rig.play(80)

    @rule(tank=picks, pick=picks, extras=st.dictionaries(st.sampled_from(("id", "last_seen", "at", "x")), oddities))
    def payload_has_odd_fields(self, tank: int, pick: int, extras: dict[str, Any]) -> None:
        probe = self._probe(tank, pick)[1]
        fields = {"t": probe.value, "temp_f": 1.8 * probe.value + 32, "at": self.rig.wall} | extras
        self._publish(probe, json.dumps(fields | {"probe": fields}).encode())

    @rule(tank=picks, pick=picks, payload=st.binary(max_size=8).map(lambda data: b"{" + data))
    def payload_is_garbled(self, tank: int, pick: int, payload: bytes) -> None:
        self._publish(self._probe(tank, pick)[1], payload)

    @rule(tank=picks, level=st.sampled_from((4.0, 0.0, DEPTH)))
    def level_moves(self, tank: int, level: float) -> None:
        vessel = self._vessel(tank)
        if vessel.placed and level != vessel.level:
            vessel.blind |= vessel.gauge_is_dead or not vessel.gauge
            self._forget_alarms_of(vessel)
            for left in range(30, 0, -1):
                vessel.level, vessel.calm_rounds = vessel.level + (level - vessel.level) / left, -CATCHING_UP_ROUNDS
                self.rig.play(1)
            self.rig.play(CATCHING_UP_ROUNDS + SETTLING_ROUNDS + 8)

    @rule(tank=picks, change=st.sampled_from(("running", "gauge_is_dead", "setpoint", "ph")))
    def signal_changes(self, tank: int, change: str) -> None:
        vessel = self._vessel(tank)
        usual, other = {"setpoint": (42.0, 48.0), "ph": (1.6, 3.0)}.get(change, (True, False))
        if vessel.has_signals or change != "running":
            setattr(vessel, change, other if getattr(vessel, change) == usual else usual)
            self._forget_alarms_of(vessel)
            vessel.calm_rounds = 0
            self.time_passes()

    @rule()
    def broker_dies_and_returns(self) -> None:
        self.time_passes()
        before = self.rig.alarms()
        self.rig.play_without_broker(SETTLING_ROUNDS + 8)
        wrong = list(invariants.cause_unnamed(self.rig, before))
        assert not wrong, wrong
        self.plant.disturb()
        self.rig.play(1)
        self.rig.call("connect")
        self.rig.play(3)

    @rule()
    def heads_run_test_codes(self) -> None:
        self.rig.wires.testing = True
        self.rig.play(3)
        self.rig.eventually(lambda: invariants.outputs_disagree(self.rig))
        self.rig.wires.testing = False
        self.plant.disturb()
        self.rig.play(3)

    @rule(tank=picks, pick=picks)
    def probe_goes_into_a_bath_or_comes_back(self, tank: int, pick: int) -> None:
        vessel, probe = self._probe(tank, pick)
        if probe.in_bath:
            self._leave_baths([probe])
            self._maintain(vessel, probe, 0.0)
        else:
            probe.in_bath = self._maintain(vessel, probe, LONG)
        self.rig.play(SETTLING_ROUNDS)

    @rule(tank=picks, seconds=st.sampled_from((60.0, 300.0)))
    def tank_goes_into_maintenance(self, tank: int, seconds: float) -> None:
        self._maintain(self._vessel(tank), None, seconds)
        self.rig.play(2)

    @rule(tank=picks, pick=picks, replaced=st.booleans())
    def probe_is_calibrated_or_replaced(self, tank: int, pick: int, replaced: bool) -> None:
        vessel, probe = self._probe(tank, pick)
        target, error = f"{vessel.name}/{probe.name}", 0.0 if replaced else 3.0
        if probe.kind in ON_BOARDS or [sensor.name for sensor in vessel.sensors].count(probe.name) > 1:
            return
        if replaced:
            self.rig.ask(maintain=[target], seconds=None, replaced=True)
        else:
            self.rig.ask(calibration=target, correction={"offset": probe.offset - error, "day": 20800})
        if bool(self.rig.ask(calibration=target)["correction"]) != replaced:
            probe.error, vessel.calm_rounds = error, 0
        self.rig.play(3)

    @rule(pick=picks, shelf=st.sampled_from((None, 0.0, 60.0, LONG)))
    def operator_acknowledges_or_shelves(self, pick: int, shelf: float | None) -> None:
        alarms = sorted(self.rig.alarms().items())
        for key, alarm in alarms[pick % max(len(alarms), 1) :][:1]:
            self.plant.disturb()
            if shelf is not None:
                self.plant.acknowledged.pop(key, None)
                self.plant.shelved[key] = self.plant.now + shelf
                self.rig.ask(alarms=0, shelve=key, seconds=shelf, name="test")
            elif alarm["state"] == "unacknowledged":
                self.plant.acknowledged[key] = alarm["since"]
                self.rig.ask(alarms=0, ack=key, name="test")

    @rule(tank=picks, edit=st.sampled_from(("rename", "delay", "mistake")), restart=st.booleans())
    def site_file_is_edited(self, tank: int, edit: str, restart: bool) -> None:
        vessel = self._vessel(tank)
        if edit == "mistake":
            self.rig.write_site(mistake=1)
            self.rig.call("reload")
        elif edit == "rename":
            self._forget_alarms_of(vessel)
            vessel.name += "'"
        else:
            vessel.delay = 15.0 if vessel.delay != 15.0 else 0.0
        self.rig.write_site()
        if restart:
            self.gateway_restarts(False, 0, 0.0)
        else:
            self.rig.call("reload")
            self.rig.call("connect")
        self.plant.disturb()
        self.rig.play(3)

    @rule(kill=st.booleans(), rounds=st.sampled_from((0, 20)), wrong_by=st.sampled_from((0.0, 0.0, 2 * LONG, -LONG)))
    def gateway_restarts(self, kill: bool, rounds: int, wrong_by: float) -> None:
        """It may start with its clock wrong, which is soon put right."""
        self.disk_fills_or_is_freed(False)
        self.rig.stop(kill)
        self.rig.play(rounds)
        self.plant.wall_ahead = wrong_by
        self.rig.start()
        self.clock_is_wrong_for_a_moment(wrong_by)

    @rule(seconds=st.sampled_from((LONG, -LONG, 100.0)))
    def clock_is_wrong_for_a_moment(self, seconds: float) -> None:
        self.plant.wall_ahead = seconds
        self.rig.play(1)
        self.plant.wall_ahead = 0.0
        self.plant.disturb()
        self.rig.play(3)

    @rule(full=st.booleans())
    def disk_fills_or_is_freed(self, full: bool) -> None:
        if full != self.rig.disk_is_full:
            self.rig.disk_is_full = full
            self.rig.call("fill_disk", full)
            self.rig.play(3)

    @rule(name=st.sampled_from(STATE_FILES), damage=st.sampled_from(("cut", "emptied", "newer")))
    def state_file_is_damaged(self, name: str, damage: str) -> None:
        if (file := self.rig.state / name).exists():
            self.disk_fills_or_is_freed(False)
            self.rig.stop(kill=False)
            file.write_bytes({"cut": file.read_bytes()[:-9], "emptied": b"", "newer": b'{"version": 99}'}[damage])
            self.plant.damaged.add(name)
            self.rig.start()
            self.plant.disturb()
            self.rig.play(SETTLING_ROUNDS)

    @rule()
    def damage_is_settled(self) -> None:
        """Whoever settles it has first made the plant match what the gateway now knows, which is nothing."""
        plant, probes = self.plant, [probe for vessel in self.plant.vessels for probe in vessel.probes]
        if plant.damaged:
            self.disk_fills_or_is_freed(False)
            self._leave_baths(probes)
            for vessel in plant.vessels:
                self._maintain(vessel, None, 0.0)
                for probe in [probe for probe in vessel.probes if probe.error]:
                    probe.error = 0.0
                    self.rig.ask(maintain=[f"{vessel.name}/{probe.name}"], seconds=None, replaced=True)
            self.rig.play(SETTLING_ROUNDS)
            for name in sorted(plant.damaged):
                self.rig.ask(alarms=0, settle=name, name="test")
            plant.damaged, plant.shelved, plant.acknowledged = set(), {}, {}
            plant.disturb()
            self.rig.play(3)

    @invariant()
    def all_is_true(self) -> None:
        rig = self.rig
        rig.eventually(lambda: invariants.outputs_disagree(rig))
        wrong = [
            *invariants.old_shown_as_new(rig),
            *invariants.wrong_but_ok(rig),
            *invariants.limits_unheeded(rig),
            *invariants.settings_forgotten(rig),
        ]
        assert not wrong, wrong
        rig.eventually(lambda: list(invariants.notices_untrue(rig)))

    def _vessel(self, tank: int) -> Vessel:
        return self.plant.vessels[tank % len(self.plant.vessels)]

    def _probe(self, tank: int, pick: int) -> tuple[Vessel, Sensor]:
        vessel = self._vessel(tank)
        return vessel, vessel.probes[pick % len(vessel.probes)]

    def _publish(self, probe: Sensor, payload: bytes) -> None:
        if probe.kind in ON_BROKER and not probe.fault:
            self.rig.client.publish(topic_of(probe), payload)
            self.plant.disturb()
            self.rig.play(2)

    def _maintain(self, vessel: Vessel, probe: Sensor | None, seconds: float) -> bool:
        """Whether the gateway then lists it."""
        target = f"{vessel.name}/{probe.name}" if probe else vessel.name
        self.rig.ask(maintain=[target], seconds=seconds, extend=False, name="test")
        parts: list[Sensor | Vessel] = [sensor for sensor in vessel.sensors if probe and sensor.name == probe.name]
        for part in parts or [vessel, *(vessel.sensors if not seconds else ())]:
            part.maintained_until = self.plant.now + seconds if seconds else -inf
        self._forget_alarms_of(vessel)
        vessel.calm_rounds = 0
        return target in self.rig.ask(maintain=[], seconds=None)

    def _leave_baths(self, probes: list[Sensor]) -> None:
        for probe in probes:
            probe.in_bath = False
        self.rig.play(round(20 / PERIOD))

    def _forget_alarms_of(self, vessel: Vessel) -> None:
        for actions in (self.plant.shelved, self.plant.acknowledged):
            for key in [key for key in actions if key.startswith(vessel.name + "/")]:
                del actions[key]
