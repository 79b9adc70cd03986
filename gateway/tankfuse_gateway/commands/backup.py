"""Copy a gateway's database, maintenance, calibrations and shelves, consistently, while it runs."""

import argparse
import json
import os
import secrets
import sqlite3
from contextlib import closing, suppress
from pathlib import Path

from tankfuse_gateway.alarms import saved
from tankfuse_gateway.store.database import connect, open_to_read, remedy
from tankfuse_gateway.tanks import calibration_book, maintenance
from tankfuse_host.errors import BadInput, Failure
from tankfuse_host.files.output import refuse_overwrite
from tankfuse_host.state import DATABASE

CARRIED = {module.FILE: module.BACKUP_NOTE for module in (maintenance, calibration_book, saved)}


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--state", type=Path, required=True, metavar="DIR", help="the gateway's state folder")
    parser.add_argument("--out", type=Path, required=True, metavar="FILE")


def run(args: argparse.Namespace) -> None:
    refuse_overwrite(args.out, *(args.state / (DATABASE + ending) for ending in ("", "-wal", "-shm")))
    if args.out.exists() and not args.out.is_file():
        raise BadInput(f"{args.out}: is not an ordinary file; give a file name")
    target = args.out.resolve()
    temporary = target.with_name(f".tankfuse-{secrets.token_hex(4)}.tmp")
    with closing(open_to_read(args.state)) as db:
        try:
            temporary.touch(0o640, exist_ok=False)
        except OSError as error:
            raise BadInput(f"{args.out}: cannot write there: {error.strerror}") from None
        try:
            # One read transaction. SQLite's own `.backup` starts again at every write, and may never finish.
            db.execute("VACUUM INTO ?", (str(temporary),))
            for name, note in CARRIED.items():
                with suppress(FileNotFoundError), closing(connect(temporary)) as copy, copy:
                    text = (args.state / name).read_text(errors="replace")
                    copy.execute("REPLACE INTO notes VALUES (?, ?)", (note, json.dumps(text)))
            with temporary.open("rb") as file:
                os.fsync(file.fileno())
            temporary.replace(target)
        except (sqlite3.Error, OSError) as error:
            raise Failure(f"{args.out}: no backup was made of {args.state}: {error}; {remedy(error)}") from None
        finally:
            temporary.unlink(missing_ok=True)
    print(f"wrote {args.out}, {target.stat().st_size / 1e6:.1f} MB")
