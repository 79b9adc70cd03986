"""Calibrate probes against a reference thermometer."""

import argparse

from tankfuse_deploy.calibration import (
    apply_action,
    enter_action,
    fit_action,
    history_action,
    run_action,
    verify_action,
)

ACTIONS = {
    "run": run_action,
    "fit": fit_action,
    "enter": enter_action,
    "apply": apply_action,
    "verify": verify_action,
    "history": history_action,
}


def configure(parser: argparse.ArgumentParser) -> None:
    actions = parser.add_subparsers(dest="action", required=True)
    for name, module in ACTIONS.items():
        module.configure(actions.add_parser(name, help=module.__doc__, description=module.__doc__))


def run(args: argparse.Namespace) -> int | None:
    return ACTIONS[args.action].run(args)
