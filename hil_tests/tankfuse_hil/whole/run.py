"""Runs the whole-gateway test: python -m tankfuse_hil.whole.run SEED EXAMPLES."""

import os
import sys
import tempfile
from contextlib import closing
from pathlib import Path

from hypothesis import HealthCheck, Phase, seed, settings
from hypothesis.stateful import run_state_machine_as_test

from tankfuse_hil.whole.machine import WholeGateway
from tankfuse_hil.whole.servers import Servers

STEPS = 20


def run(number: int, examples: int) -> None:
    """Raises AssertionError, with the site and the events that led to it. Shrinking would take too long."""
    os.environ["TANKFUSE_STRICT"] = "1"
    options = settings(
        max_examples=examples,
        stateful_step_count=STEPS,
        phases=[Phase.generate],
        database=None,
        deadline=None,
        derandomize=False,
        report_multiple_bugs=False,
        suppress_health_check=list(HealthCheck),
    )
    with tempfile.TemporaryDirectory() as folder, closing(Servers(Path(folder))) as WholeGateway.servers:
        run_state_machine_as_test(seed(number)(WholeGateway), settings=options)


if __name__ == "__main__":
    run(int(sys.argv[1]), int(sys.argv[2]))
