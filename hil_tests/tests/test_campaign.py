from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import pytest

from tankfuse_core.tank.guard import Guard
from tankfuse_gateway.fusion.estimator import TankEstimator
from tankfuse_hil.campaign.existing import play_existing
from tankfuse_hil.campaign.run import play
from tankfuse_hil.campaign.world import LIMITS, Fault

# The gateway as it would be with each of these faults put back.
CREDULOUS = """
from tankfuse_gateway.sources.modbus import exchange
exchange.Read.looks_like = lambda *_: False
exchange.Exchange.listen = exchange.Exchange._fall_quiet = lambda *_: None
"""
FORGETFUL = "import tankfuse_gateway.store.outbox as o; o.Store._jump = lambda *_: None"
HASTY = "import tankfuse_gateway.broker.codes as c; c.is_final = lambda code: True"
PATIENT = "import tankfuse_gateway.sources.modbus.exchange as e; e.DEAF_AFTER = 1e9"
UNFORGIVING = "import tankfuse_gateway.broker.refusals as r; r.SUSPECT_WAITS = (3600, 3600)"
RTU, STRICT_RTU, TCP = 0, 3, 2  # seeds with such a Modbus line
FIELD = {
    "a flaky link, and a converter that goes deaf": (
        TCP,
        [Fault("cut after connack", 20, 35), Fault("line deaf", 20, 21)],
    ),
    "a quota, and a busy module that repeats itself": (
        RTU,
        [
            *(Fault("puback", at, at + 15, code) for at, code in ((10, 0x97), (25, 0x83), (40, 0x80))),
            Fault("puback", 55, 70, 0xFF, 0.3),
            Fault("exception", 10, 11, 6),
            Fault("repeated", 15, 70),
        ],
    ),
    "a topic that is hung up at, and replies that look alike": (
        STRICT_RTU,
        [Fault("hangs up at", 10, 50, "/tanks/far"), Fault("repeated", 10, 50), Fault("late", 30, 50)],
    ),
    "a link on which every topic comes under suspicion": (RTU, [Fault("cut at a byte", 10, 80, 300)]),
    "a restart while a topic is backed off": (RTU, [Fault("puback", 10, 40, 0x97), Fault("killed", 30, 35)]),
    "denials": (
        TCP,
        [Fault("puback", 10, 20, 0x87), Fault("cut after connack", 12, 14), Fault("suback", 12, 30, 0x87)],
    ),
    "every limit": (TCP, [Fault(name, 10, 40, values[0]) for name, values in LIMITS.items()]),
}


@pytest.fixture
def findings(broker):
    """Each run is a seed, and its faults if they are not to be drawn."""

    def play_all(runs, patch=""):
        with ProcessPoolExecutor(1, get_context("spawn"), exec, (patch, {})) as pool:
            played = [pool.submit(play, seed, broker.port, faults) for seed, faults in runs]
            return [breach for run in played for breach in run.result()]

    return play_all


def test_the_gateway_keeps_its_promises_through_mixed_faults(findings):
    assert findings((seed, None) for seed in range(4)) == []


def test_it_keeps_them_through_the_faults_seen_in_the_field(findings):
    assert findings(FIELD.values()) == []


def test_the_checker_catches_faults_that_are_put_back(findings):
    runs = [*list(FIELD.values())[:3], (RTU, [Fault("file emptied", 20, 21)])]
    found = "\n".join(findings(runs, "\n".join([CREDULOUS, FORGETFUL, HASTY, PATIENT, UNFORGIVING])))
    for breach in (
        "credited to the wrong source",
        "is used twice",
        "is lost, though the broker would have taken it",
        f"seed {TCP}, at the end: not recovered: near has no live figure",
        f"seed {STRICT_RTU}, at the end: not recovered: far has no live figure",
    ):
        assert breach in found


@pytest.mark.parametrize("seed", range(10))
def test_existing_probes_page_nobody_while_healthy_and_someone_when_hot(seed):
    assert play_existing(seed) == []


@pytest.mark.parametrize(
    ("part", "name", "broken", "words"),
    [
        (TankEstimator, "is_awaited", lambda *_: False, "a healthy plant has"),
        (Guard, "limit", lambda *_: 42.0, "has no high alarm"),
    ],
)
def test_those_checks_can_fail(monkeypatch, part, name, broken, words):
    monkeypatch.setattr(part, name, broken)
    assert words in play_existing(1)[0]
