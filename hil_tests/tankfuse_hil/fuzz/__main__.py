"""Fuzzes one target with atheris: python -m tankfuse_hil.fuzz TARGET [libFuzzer's options]."""

import logging
import sys
import tempfile
from pathlib import Path

import atheris

with atheris.instrument_imports(include=["tankfuse_core", "tankfuse_host", "tankfuse_gateway"]):
    from tankfuse_hil.fuzz.targets import TARGETS

target = next((target for target in TARGETS if [target.name] == sys.argv[1:2]), None)
if target is None:
    sys.exit(f"name a target: {', '.join(target.name for target in TARGETS)}")
logging.disable()
with tempfile.TemporaryDirectory() as corpus:
    for number, seed in enumerate(target.seeds):
        Path(corpus, str(number)).write_bytes(seed)
    atheris.Setup([sys.argv[0], corpus, *sys.argv[2:]], target.run)
    atheris.Fuzz()
