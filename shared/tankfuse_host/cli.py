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
# Abbreviations that a release accepted, and that an option added since would make ambiguous.
_OF_RECORDINGS = {"--h": "--help", "--he": "--help", "--ti": "--timezone", "--tim": "--timezone"}
ABBREVIATIONS = {
    "replay": _OF_RECORDINGS
    | {
        "--r": "--rig",
        "--d": "--date-order",
        "--t": "--timezone",
        "--l": "--limits",
        "--se": "--separator",
        "--st": "--start",
    },
    "demo": _OF_RECORDINGS | {"--se": "--seconds", "--tr": "--trace", "--tra": "--trace"},
    "compare": _OF_RECORDINGS | {"--tr": "--truth", "--s": "--sheet"},
    "export": {"--s": "--state"},
    "calibrate fit": {"--s": "--sheet"},
}


def spelt_out(argv: list[str]) -> list[str]:
    """The arguments, with each of the command's `ABBREVIATIONS` in full."""
    known = ABBREVIATIONS.get(" ".join(argv[:1])) or ABBREVIATIONS.get(" ".join(argv[:2]), {})
    end = argv.index("--") if "--" in argv else len(argv)
    options = (word.partition("=") for word in argv[:end])
    return [known.get(option, option) + mark + value for option, mark, value in options] + argv[end:]


def main(argv: list[str] | None = None) -> int:
    argv = spelt_out(sys.argv[1:] if argv is None else argv)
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
