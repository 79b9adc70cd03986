"""The `tankfuse` command. Subcommands are entry points, and only the one in use is imported."""

import argparse
import io
import logging
import os
import signal
import sys
from importlib.metadata import entry_points, version

from tankfuse_host.errors import Failure

INTERRUPTED = 130


def main(argv: list[str] | None = None) -> int:
    argv = sys.argv[1:] if argv is None else argv
    parser = argparse.ArgumentParser(
        prog="tankfuse", description="The true temperature of a tank, how sure it is, and which probe is lying."
    )
    parser.add_argument("--version", action="version", version=f"tankfuse {version('tankfuse')}")
    subparsers = parser.add_subparsers(metavar="COMMAND", required=True)
    commands = entry_points(group="tankfuse.commands")
    for command in [c for c in commands if argv[:1] == [c.name]] or commands:
        module = command.load()
        subparser = subparsers.add_parser(command.name, help=module.__doc__, description=module.__doc__)
        subparser.set_defaults(run=module.run)
        module.configure(subparser)
    args, left_over = parser.parse_known_args(argv)
    if left_over:  # names may follow an option, as in `maintain site.toml --for 2h tank1`
        try:
            args = subparsers.choices[argv[0]].parse_intermixed_args(argv[1:])
        except (TypeError, KeyError):  # it has subcommands of its own
            args = parser.parse_args(argv)

    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # a name or a ° must not end the run in an ASCII locale
    logging.basicConfig(format="%(message)s", level=logging.WARNING)
    logging.getLogger("tankfuse").setLevel(logging.INFO)
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # so that clean-up runs
    try:
        return args.run(args) or 0
    except Failure as error:
        print(error, file=sys.stderr)
        return error.status
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 0
    except OSError as error:
        print(f"{error.filename}: {error.strerror}" if error.filename else error, file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        print("interrupted", file=sys.stderr)
        return INTERRUPTED
