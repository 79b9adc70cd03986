from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import pytest

from tankfuse_hil.campaign.run import play

# The gateway as it would be if it read each analyser by itself and took the next reply for the answer.
CREDULOUS = """
from tankfuse_gateway.sources.modbus import exchange, unit
unit._merged = unit._told_apart = list
exchange.Exchange.listen = exchange.Exchange._fall_quiet = lambda *_: None
exchange.Exchange.owed = property(lambda self: {}, lambda self, value: None)
"""


def findings(broker, seeds, patch=""):
    with ProcessPoolExecutor(1, get_context("spawn"), exec, (patch, {})) as pool:
        return [breach for found in pool.map(play, seeds, [broker.port] * len(seeds)) for breach in found]


def test_the_gateway_keeps_its_four_promises_through_mixed_faults(broker):
    assert findings(broker, range(8)) == []


@pytest.mark.parametrize(
    ("patch", "breach"),
    [
        (CREDULOUS, "credited to the wrong source"),
        ("import tankfuse_gateway.store.outbox as o; o.Store._jump = lambda *_: None", "is used twice"),
    ],
    ids=["late replies", "seq starts again"],
)
def test_the_checker_catches_a_fault_that_is_put_back(broker, patch, breach):
    assert any(breach in found for found in findings(broker, range(4), patch))
