"""Who is at the command line, and why, for the log."""

import argparse
import getpass
import os
from dataclasses import asdict

from tankfuse_gateway.alarms.remarks import Remark


def add_remark(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--note", metavar="TEXT", help="why; the log keeps it, with your login name")


def remark_of(args: argparse.Namespace) -> dict[str, str]:
    """As fields of a request to the gateway. Raises BadInput."""
    try:
        login = os.environ.get("SUDO_USER") or getpass.getuser()
    except (KeyError, OSError):
        login = f"user {os.getuid()}"
    return asdict(Remark.checked(login, args.note))
