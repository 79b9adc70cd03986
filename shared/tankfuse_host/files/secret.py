"""Reads a file of passwords or of URLs that hold them."""

from pathlib import Path

from tankfuse_host.errors import BadInput
from tankfuse_host.files.text import marked_encoding, unreadable

MOST_BYTES = 1 << 16


def read_secret(path: Path) -> str:
    """No code page is guessed, as a wrong letter would never be seen. Raises BadInput, which quotes no content."""
    try:
        with path.open("rb") as file:
            content = file.read(MOST_BYTES + 1)
    except OSError as error:
        raise unreadable(path, error) from None
    if len(content) > MOST_BYTES:
        raise BadInput(f"{path}: longer than {MOST_BYTES >> 10} kB, so not a file of passwords or URLs")
    encoding = marked_encoding(content) or "utf-8"
    try:
        return content.decode(encoding)
    except UnicodeDecodeError as error:
        line = error.object[: error.start].decode(encoding, "replace").count("\n") + 1
        raise BadInput(f"{path}: line {line}: not UTF-8 text; save the file as UTF-8") from None
