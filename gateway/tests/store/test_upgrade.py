"""State folders as a52f72d and c65b217 wrote them, from simulated probes, until 2115 s on the rig's clock."""

import tarfile
from contextlib import closing
from pathlib import Path

import pytest

from tankfuse_gateway.store.history import History
from tankfuse_hil.whole.model import Plant, Sensor, Vessel
from tankfuse_hil.whole.rig import Rig
from tankfuse_hil.whole.servers import Servers


@pytest.mark.parametrize("release", ["a52f72d", "c65b217"])
def test_alarms_shelves_maintenance_and_a_named_probe_outlast_an_upgrade(tmp_path, need, stack, release):
    need("mosquitto")
    vessels = [
        Vessel(name, [Sensor(probe, "topic") for probe in "abc"], [], 15.0, 1.0, celsius=celsius)
        for name, celsius in (("vat", 40.5), ("hot", 48), ("cold", 35))
    ]
    vessels[0].probes[2].fault = "off"
    rig = stack.enter_context(closing(Rig(Plant(vessels, 2200.0), stack.enter_context(closing(Servers(tmp_path))))))
    with tarfile.open(Path(__file__).with_name(f"state-{release}.tar.xz")) as archive:
        rig.state.mkdir()
        for member in archive:
            (rig.state / member.name).write_bytes(archive.extractfile(member).read())
    for _ in range(2):
        rig.start()
        rig.play(40)
        states = {key: alarm["state"] for key, alarm in rig.alarms().items()}
        assert states.pop("vat/probes/c/drift", "suppressed") == "suppressed"  # it is raised by a slower clock
        assert states == {"cold/low": "unacknowledged", "hot/high": "shelved", "vat/probes/c/hot": "acknowledged"}
        assert list(rig.ask(maintain=[], seconds=None)) == ["cold/a"] and rig.notices == []
        rig.stop(kill=False)
    with closing(History(rig.state)) as history:
        assert [event["event"] for event in history.events(9, "vat/probes/c/hot")] == ["acknowledged", "raised"]
    vessels[2].celsius = 42
    rig.start()
    rig.play(20)
    rig.eventually(lambda: not rig.notices)
    assert rig.notices[0].startswith("Cleared: cold: 4")
