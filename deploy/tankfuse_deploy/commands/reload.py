"""Have the running gateway read its site file again. It fails, with the cause, if the file is refused."""

import argparse
from contextlib import closing
from pathlib import Path

from tankfuse_deploy.service.gateway_client import RunningGateway
from tankfuse_host.errors import Failure
from tankfuse_host.state import only_state

PATIENCE_SECONDS = 60.0  # a site of a thousand tanks takes a while


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--state", type=Path, metavar="DIR", help="the gateway's, if not in the usual place")


def run(args: argparse.Namespace) -> None:
    state = args.state or only_state()
    try:
        gateway = RunningGateway(state)
    except OSError as error:
        raise Failure(f"{state}: no gateway can be reached with this state ({error.strerror})") from None
    with closing(gateway):
        print("reloaded:", gateway.ask({"reload": True}, PATIENCE_SECONDS))
