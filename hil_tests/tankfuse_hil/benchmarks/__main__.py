import sys

from tankfuse_hil.benchmarks import (
    accuracy,
    boards,
    estimators,
    faults,
    field,
    fuzz,
    history,
    install,
    load,
    loop,
    report,
    whole,
)

PARTS = {
    "estimators": estimators,
    "gateway": load,
    "history": history,
    "report": report,
    "install": install,
    "boards": boards,
    "accuracy": accuracy,
    "field": field,
    "faults": faults,
    "whole": whole,
    "fuzz": fuzz,
    "loop": loop,
}

if unknown := set(sys.argv[1:]) - set(PARTS):
    sys.exit(f"no benchmark {', '.join(unknown)}; there are {', '.join(PARTS)}")
missed = False
for name in sys.argv[1:] or PARTS:
    for result in PARTS[name].measure():
        verdict = f"  [{result.target}: {'met' if result.met else 'MISSED'}]" if result.target else ""
        print(f"{result.what}: {result.figure}{verdict}", flush=True)
        missed = missed or not result.met
sys.exit(missed)
