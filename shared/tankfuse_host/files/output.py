"""Output files that appear whole or not at all, and CSV that a spreadsheet will not execute."""

import os
import secrets
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

from tankfuse_host.errors import BadInput

FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


def as_text(name: str) -> str:
    """The spreadsheet's own mark for text, where a name would be taken for a formula."""
    return "'" + name if name.lstrip("'").startswith(FORMULA_STARTS) else name


def from_text(cell: str) -> str:
    return cell[1:] if cell.startswith("'") and cell.lstrip("'").startswith(FORMULA_STARTS) else cell


def refuse_overwrite(output: Path | None, *inputs: Path | None) -> None:
    for given in inputs:
        if output and given and output.resolve() == given.resolve():
            raise BadInput(f"{output}: this would overwrite {given}; choose another name")


@contextmanager
def replacing(path: Path, binary: bool = False) -> Iterator[IO[Any]]:
    """Write beside `path`, and take its place only if the block succeeds."""
    options: dict[str, Any] = {"mode": "wb"} if binary else {"mode": "w", "encoding": "utf-8", "newline": ""}
    if path.is_dir():
        raise BadInput(f"{path}: is a folder; give a file name")
    if path.exists() and not path.is_file():  # a pipe or a device
        with open(path, **options) as file:
            yield file
        return
    target = path.resolve()
    temporary = target.with_name(f".tankfuse-{secrets.token_hex(4)}.tmp")
    try:
        temporary.touch(exist_ok=False)
    except OSError as error:
        raise BadInput(f"{path}: cannot write there: {error.strerror}") from None
    try:
        with open(temporary, **options) as file:
            if target.exists():
                os.chmod(temporary, target.stat().st_mode)
            yield file
            file.flush()
            os.fsync(file.fileno())
        os.replace(temporary, target)
    finally:
        temporary.unlink(missing_ok=True)


def restore(path: Path, text: str | None) -> None:
    """Put back a file that a backup has carried, unless there is one."""
    if text and not path.exists():
        with replacing(path) as file:
            file.write(text)
