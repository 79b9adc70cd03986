"""Fixtures for every package's tests. All servers are the tests' own, on the loopback address."""

import os
import random
import subprocess
import sys
import time
import zipfile
from contextlib import ExitStack, closing
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

from tankfuse_hil.bench.bench import Bench
from tankfuse_hil.bench.brokers import Mosquitto, find_server
from tankfuse_hil.bench.input_module import InputModules
from tankfuse_hil.bench.interpreter import micropython
from tankfuse_hil.bench.site import bench_site, move_to_wifi, p53, write_site
from tankfuse_hil.physics import SimulatedProbe
from tankfuse_hil.playback.on_bench import deliver_all
from tankfuse_hil.subscriber import Subscriber

settings.register_profile(
    "seeded", derandomize=True, database=None, deadline=None, max_examples=150, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")

os.environ["TANKFUSE_STRICT"] = "1"  # an exception in any part of the gateway fails the test

COMMAND = [sys.executable, "-m", "tankfuse_gateway"]


def pytest_addoption(parser):
    parser.addoption(
        "--rig", metavar="FILE", help="rig file for hil_tests/tests/test_rig.py (default: the virtual bench)"
    )
    parser.addoption("--every-link", action="store_true", help="run all of that suite on each of the bench's links")
    parser.addoption("--plots", metavar="DIR", help="keep that suite's plots here")


@pytest.fixture(autouse=True)
def own_state_folder(tmp_path, monkeypatch, request):
    if not request.config.getoption("--rig"):
        monkeypatch.setenv("XDG_STATE_HOME", str(tmp_path / "xdg"))


@pytest.fixture
def need():
    """The path of a tool. Without it the test is skipped, or under CI fails."""

    def find(tool):
        found = micropython() if tool == "micropython" else find_server(tool)
        if not found:
            (pytest.fail if os.environ.get("CI") else pytest.skip)(f"{tool} is not installed")
        return found

    return find


@pytest.fixture
def stack():
    with ExitStack() as exits:
        yield exits


@pytest.fixture
def until():
    def wait(condition, seconds=60):
        deadline = time.monotonic() + seconds
        while not (result := condition()):
            assert time.monotonic() < deadline, "gave up waiting"
            time.sleep(0.02)
        return result

    return wait


@pytest.fixture
def tankfuse(tmp_path):
    """Runs the command in the test's folder, and checks its exit status."""

    def run(*arguments, status=0, **options):
        done = subprocess.run([*COMMAND, *map(str, arguments)], cwd=tmp_path, capture_output=True, text=True, **options)
        assert "Traceback" not in done.stderr, done.stderr
        assert done.returncode == status, done.stdout + done.stderr
        return done

    return run


@pytest.fixture
def spawn(tmp_path, stack):
    """Starts the command in the background. Its output is in `process.log`."""

    def start(*arguments, **options):
        log = tmp_path / f"process-{time.monotonic_ns()}.log"
        with log.open("w") as file:
            process = subprocess.Popen(
                [*COMMAND, *map(str, arguments)], cwd=tmp_path, stdout=file, stderr=file, **options
            )
        process.log = log
        stack.callback(process.wait)
        stack.callback(process.kill)
        return process

    return start


@pytest.fixture
def broker(tmp_path, need, stack):
    need("mosquitto")
    return stack.enter_context(closing(Mosquitto(tmp_path)))


@pytest.fixture
def modules(stack):
    served = stack.enter_context(closing(InputModules(units=(1, 2))))
    served.set_p53(1, 42.0)
    served.set_p53(2, 42.0)
    return served


class Plant:
    """A site on the bench, with its gateway in process and a subscriber on a real broker."""

    def __init__(self, folder, content, stack, **options):
        self.folder, self.content = folder, content
        self.site = write_site(folder, content)
        self.subscriber = stack.enter_context(closing(Subscriber(self.site)))
        self.bench = stack.enter_context(closing(Bench(self.site, folder, **options)))
        self.boards, self.converters, self.mesh = self.bench.boards, self.bench.converters, self.bench.mesh
        self.celsius, self.noise, self.errors = 42.0, 0.05, {}
        chance = random.Random(1)
        self.probes = {name: SimulatedProbe(chance) for name in self.converters}

    def start(self):
        self.stir()
        self.bench.start_gateway()
        self.bench.power_on()
        return self

    def stir(self):
        for name, converter in self.converters.items():
            self.probes[name].noise = self.noise
            converter.set_celsius(self.probes[name].read(self.celsius, self.site.period) + self.errors.get(name, 0.0))

    def run(self, seconds):
        for _ in range(round(seconds / self.site.period)):
            self.stir()
            self.bench.run(self.site.period)

    def install_release(self, name, number):
        """released-1.zip, -2 and -3 are the firmware as 2979ae7, a52f72d and c65b217 built it."""
        flash = self.boards[name].flash
        flash.remove("tankfuse_core", "tankfuse_firmware")
        with zipfile.ZipFile(Path(__file__).parent / f"firmware/tests/released-{number}.zip") as archive:
            flash.write({file.filename: archive.read(file) for file in archive.infolist() if not file.is_dir()})

    def reload(self):
        self.site = self.bench.site = write_site(self.folder, self.content)
        self.bench.gateway.reload(self.site)

    def heard(self, topic):
        if self.bench.gateway:
            deliver_all(self.bench, self.subscriber)
        return [payload for name, payload in list(self.subscriber.messages) if name == topic]

    def last(self, topic):
        return self.heard(topic)[-1]

    def alarms(self):
        self.heard("")
        latest = {topic: payload for topic, payload in list(self.subscriber.messages) if topic.startswith("alarms/")}
        return {topic[7:]: payload["message"] for topic, payload in latest.items() if payload["active"]}


@pytest.fixture
def make_plant(tmp_path, broker, need, stack):
    """One tank `t` with a head and `probes` nodes. `edit` adjusts the site's content, whose radios `link` may swap."""
    need("micropython")

    def make(probes=3, period=5.0, edit=lambda content: None, modules=None, link="radio", **options):
        content = bench_site(tmp_path, {"t": [f"p{n + 1}" for n in range(probes)]}, broker.address, period)
        if modules:
            content["tanks"]["t"]["analysers"] = {"p53": p53(modules.url)}
        edit(content)
        if link == "wifi":
            move_to_wifi(tmp_path, content)
        return Plant(tmp_path, content, stack, **options)

    return make
