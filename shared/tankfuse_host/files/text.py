"""Finds a text file's encoding."""

import codecs
import logging
import re
import unicodedata
from pathlib import Path

from tankfuse_host.errors import BadInput, shown

log = logging.getLogger("tankfuse")

MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
CHUNK = 1 << 16
# Western words have an accent here and there. Runs of high bytes, or the five that Windows-1252
# lacks, belong to another script, which only the file's own words can show.
NOT_WESTERN = re.compile(rb"[\x80-\xff]{3}|[\x81\x8d\x8f\x90\x9d]|(?<![A-Za-z])[\x80-\xff]{2}(?![A-Za-z])")
UTF8_LETTER = re.compile(rb"(?<![\x80-\xff])[\xc2\xc3][\x80-\xbf](?![\x80-\xff])")
CODE_PAGES = {
    "cp1251": "температур|время|дата",
    "cp1253": "θερμοκρασ|ημερομην",
    "cp932": "温度|日時|時刻",
    "gb18030": "温度|时间|日期",
    "cp950": "溫度|時間|日期",
    "cp949": "온도|시간|날짜",
}
SIGNS = b"\xb0\xba\xb5\xb1\xa0"  # ° º µ ± and the no-break space: alike in most code pages


def marked_encoding(start: bytes) -> str | None:
    """The encoding that a byte order mark names."""
    return next((encoding for mark, encoding in MARKS if start.startswith(mark)), None)


def find_encoding(path: Path, name: str, remedy: str, comments: bool = False) -> str:
    """`remedy` tells the user how to settle a doubt. With `comments`, text after a # does not count."""
    with open(path, "rb") as file:
        start = file.read(CHUNK)
        if marked := marked_encoding(start):
            return marked
        even, odd = start[:4096:2].count(0), start[1:4096:2].count(0)
        if max(even, odd) > len(start[:4096]) / 4 and min(even, odd) < max(even, odd) / 8:
            return "utf-16-be" if even > odd else "utf-16-le"
        if b"\0" in start[:4096].rstrip(b"\0"):
            raise BadInput(f"{name}: this is not a text file")
        file.seek(0)
        decoder = codecs.getincrementaldecoder("utf-8")()
        try:
            while chunk := file.read(CHUNK):
                decoder.decode(chunk)
            return "utf-8"
        except UnicodeDecodeError:
            file.seek(0)
        guessed = False
        for number, line in enumerate(iter(lambda: file.readline(CHUNK), b""), 1):
            if comments:
                line = re.sub(rb"#[^\r\n]*", b"", line)
            if UTF8_LETTER.search(line):
                raise BadInput(f"{name}: line {number}: the file mixes UTF-8 with another encoding; {remedy}")
            line = line.translate(None, SIGNS)
            if NOT_WESTERN.search(line):
                if not comments and (found := _by_its_words(start)):
                    log.warning("%s: not UTF-8, so read as %s; if names look wrong, %s", name, found, remedy)
                    return found
                raise BadInput(f"{name}: line {number}: the text is not UTF-8, and its code page is unknown; {remedy}")
            guessed = guessed or not line.isascii()
    if guessed:
        log.warning("%s: not UTF-8, so read as Windows-1252; if names look wrong, %s", name, remedy)
    return "cp1252"


def _by_its_words(start: bytes) -> str | None:
    """The one code page in which the file speaks of temperature or time."""
    found = [page for page, words in CODE_PAGES.items() if re.search(words, start.decode(page, "replace").lower())]
    return found[0] if len(found) == 1 else None


def composed(text: str) -> str:
    return unicodedata.normalize("NFC", text)


def tidy(text: str) -> str:
    """One spelling, whatever the width of its letters, its way of writing accents, or its spaces."""
    return " ".join(unicodedata.normalize("NFKC", text).split())


def printable(text: str) -> bool:
    """Without control characters. Joiners and wide spaces are part of some scripts."""
    return re.sub("[\u200c\u200d\xa0\u3000]", "", text).isprintable()


def known_encoding(encoding: str) -> str:
    try:
        b"a".decode(encoding, "replace")
    except (LookupError, ValueError):
        raise BadInput(f"--encoding: {shown(encoding)} is not an encoding; try cp1252, cp1251 or gb18030") from None
    return encoding


def unreadable(path: Path | str, error: OSError) -> BadInput:
    return BadInput(f"{path}: cannot read it: {error.strerror}")


def require_file(path: Path) -> None:
    try:
        if not path.is_fifo():
            path.open("rb").close()
    except OSError as error:
        raise unreadable(path, error) from None
