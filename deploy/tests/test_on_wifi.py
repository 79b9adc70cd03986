"""An installer's commands, on the site that `init --wifi` writes."""

import json
import re
import tomllib

from tankfuse_hil.bench.site import WIFI_PASSWORD, add_wifi


def test_the_wifi_site_of_init_is_flashed_checked_and_calibrated(make_plant, tankfuse, tmp_path, until):
    tankfuse("init", "first.toml", "--wifi")
    assert "tank1/east carries p4, p5, p6" in tankfuse("check", "first.toml").stdout

    def edit(content):
        del content["radio"]
        content["tanks"] = tomllib.loads((tmp_path / "first.toml").read_text())["tanks"]
        links, tank = add_wifi(tmp_path, content), content["tanks"]["tank1"]
        for board in (tank["head"], *tank["boards"].values()):
            board |= next(links)

    plant = make_plant(period=1, speed=1, consoles=True, blank={"tank1/east"}, edit=edit)
    east = plant.boards["tank1/east"]
    plant.bench.power_on()
    with plant.bench.in_background():
        said = tankfuse("flash", "site.toml", "tank1/p5", "--port", east.console).stdout
        assert "p6: first reading 42.0" in said
        until(lambda: plant.bench.access_point.stations["tank1/east"].joined)
        said += tankfuse("doctor", "site.toml").stdout
        assert re.search(r"ok +Wi-Fi port.*ok +converter tank1/p9.*all is well", said, re.DOTALL)
        with plant.bench.lock:
            plant.bench.start_gateway()
        tankfuse("calibrate", "enter", "tank1/p5", "--r0", "1001", "--a", "3.9083e-3", "--b", "-5.775e-7")
        tankfuse("calibrate", "apply", "site.toml", "--state", "state")
    plant.bench.speed, plant.noise = None, 0
    plant.run(5)
    readings = [round(plant.last(f"tanks/tank1/probes/p{n}")["reading"], 1) for n in range(1, 10)]
    assert readings == [42, 42, 42, 42, 41.7, 42, 42, 42, 42]
    assert WIFI_PASSWORD not in said + json.dumps(list(plant.subscriber.messages))
