"""Rows of text cells from a CSV or .xlsx file, however it was saved, in constant memory."""

import argparse
import codecs
import csv
import re
import shutil
import tempfile
import warnings
import zipfile
from collections import Counter
from collections.abc import Iterator
from copy import copy
from dataclasses import dataclass
from datetime import date, time
from itertools import islice, zip_longest
from pathlib import Path
from typing import Any

from tankfuse_host.errors import BadInput, shown
from tankfuse_host.files.text import find_encoding, known_encoding, require_file

MAX_LINE = 262144  # characters
MAX_COLUMNS = 4096
MAX_WORKBOOK = 1 << 30  # bytes once unpacked
MAX_SHARED_STRINGS = 1 << 26  # bytes; these are held in memory
SAMPLE_LINES, DELIMITER_LINES = 200, 2000
PADDING = " \t\r\n\xa0\u2007\u202f\u3000\u200b\ufeff\x00\x1a"
ANY = "any"  # as a separator: every time and number in a line is a cell, and all else is passed over
_TIME_OR_NUMBER = re.compile(
    r"(?<![\w.])(?<![\w.]-)(?:\d{1,4}[-/.]\d\d?[-/.]\d{1,4}(?:[T ]\d\d?:[\d:.]+(?:,\d{3} )?(?:Z|[-+][\d:]+| [AP]M)?)?"
    r"|\d\d?:\d\d:\d\d(?:\.\d+)?(?: [AP]M)?|-?\d+(?:\.\d+)?(?!\d*[A-Za-z]\w|\d*[ABDE]\b|\d)|(?i:nan|null)\b)"
)

_PADDED_UNIT = re.compile(r"\[ *([^\s\[\]]+) +\]")
UNDECODABLE = "\udcff"  # stands for such bytes. U+FFFD cannot, since a valid file may have it for a lost degree sign
codecs.register_error("undecodable", lambda error: (UNDECODABLE, getattr(error, "end", 0)))

Row = tuple[int, list[str]]


@dataclass(frozen=True)
class Options:
    """What settles the doubts that a file can leave."""

    encoding: str | None = None
    sheet: str | None = None
    date_order: str | None = None
    timezone: str | None = None
    unit: str | None = None
    columns: str | None = None
    start: str | None = None
    header_row: int | None = None
    time: str | None = None
    separator: str | None = None
    skip_bad: bool | None = None
    scale: float | None = None
    transpose: bool | None = None
    wide: bool | None = None
    key: str | None = None

    @staticmethod
    def add_to(parser: argparse.ArgumentParser, times: bool = True, trace: bool = False) -> None:
        group = parser.add_argument_group("for files that are ambiguous")
        group.add_argument("--encoding", help="code page of a file that is not Unicode, such as cp1251")
        group.add_argument("--sheet", help="the sheet of an .xlsx file that has several")
        group.add_argument("--unit", type=str.upper, choices=["C", "F", "K"], help="of columns that name none")
        group.add_argument("--separator", metavar="MARK", help="between cells: one character, tab, space, or any")
        if times:
            group.add_argument("--date-order", type=str.lower, choices=["dmy", "mdy", "ymd"], help="of 01/02/26")
            group.add_argument("--timezone", help="of times that name none, such as Asia/Urumqi (default: UTC)")
        if trace:
            group.add_argument("--header-row", type=int, metavar="N", help="the line that names the columns; 0 if none")
            forms = "as in Taken, 3:min, 1+2, '1:%%d%%m%%y %%H%%M', or row:10s for none"
            group.add_argument("--time", metavar="COLUMN[:UNIT]", help=forms)
            forms = "only these, by name, glob, number or range; each may end in =TANK/PROBE"
            group.add_argument("--columns", metavar="A,B", help=forms)
            group.add_argument("--scale", type=float, metavar="N", help="multiplies each reading, as 0.1 for tenths")
            group.add_argument("--wide", action="store_true", help="each column is one probe; no column holds tags")
            group.add_argument("--key", metavar="COLUMN", help="the column that says which probe each row is of")
            group.add_argument("--transpose", action="store_true", help="the times run along a row")
            group.add_argument("--skip-bad", action="store_true", help="leave out cells and rows that cannot be read")
            group.add_argument("--start", metavar="TIME", help="of the first row, in a file of elapsed times")

    @classmethod
    def of(cls, args: argparse.Namespace) -> "Options":
        return cls(*(getattr(args, name, None) for name in cls.__dataclass_fields__))


class Table:
    """Can be read any number of times. `cut` is true while the row in hand lacks its line end."""

    def __init__(self, path: Path, options: Options, name: str | None = None) -> None:
        require_file(path)
        self.name = name or str(path)
        self.cut = False
        self._sheet = options.sheet
        if not path.is_file():  # a pipe can be read only once
            self._spool = tempfile.NamedTemporaryFile()  # noqa: SIM115
            with open(path, "rb") as source:
                shutil.copyfileobj(source, self._spool)
            self._spool.flush()
            path = Path(self._spool.name)
        self._path = path
        with open(path, "rb") as file:
            magic = file.read(4)
        if magic == b"\xd0\xcf\x11\xe0":
            raise BadInput(f"{self.name}: this is an old or locked Excel file; save it as .xlsx or CSV")
        self._delimiter, self._transposed = "", bool(options.transpose)
        self._workbook = magic == b"PK\x03\x04"
        if not self._workbook:
            remedy = "name it with --encoding, such as --encoding cp1251"
            self._encoding = known_encoding(options.encoding or find_encoding(path, self.name, remedy))
            given = _given_delimiter(options.separator)
            self._delimiter = given or _find_delimiter(list(islice(self._lines(), DELIMITER_LINES)))

    def read_with(self, options: Options) -> "Table":
        """The same file, with these options' separator and direction."""
        other = copy(self)
        other._delimiter = _given_delimiter(options.separator) or self._delimiter
        other._transposed = bool(options.transpose)
        return other

    @property
    def spaced(self) -> bool:
        """Cells are parted by spaces, so an empty one leaves no trace."""
        return self._delimiter in (" ", ANY)

    @property
    def ragged(self) -> bool:
        """A row ends at its last cell that has anything in it."""
        return self._workbook

    def error(self, line: int, cause: str) -> BadInput:
        return BadInput(f"{self.name}: line {line}: {cause}")

    def __iter__(self) -> Iterator[Row]:
        """Each row that has anything in it, with its line number."""
        rows = self._sheet_rows() if self._workbook else self._text_rows()
        for line, cells in self._turned(rows) if self._transposed else rows:
            if len(cells) > MAX_COLUMNS:
                raise self.error(line, f"more than {MAX_COLUMNS} columns; split the file")
            cells = [cell.strip(PADDING) for cell in cells]
            if any(cells):
                yield line, cells

    def _lines(self) -> Iterator[str]:
        number = 1
        with open(self._path, encoding=self._encoding, errors="undecodable") as file:
            try:
                while line := file.readline(MAX_LINE + 1):
                    if len(line) > MAX_LINE:
                        raise self.error(number, f"longer than {MAX_LINE} characters; is this a table?")
                    self.cut = line[-1] != "\n"
                    if UNDECODABLE in line and not self.cut:
                        raise UnicodeError
                    yield (line.lstrip("\ufeff") if number == 1 else line).replace(UNDECODABLE, "\ufffd")
                    number += 1
            except UnicodeError:
                raise self.error(number, f"not valid {self._encoding}; name the encoding with --encoding") from None

    def _text_rows(self) -> Iterator[Row]:
        if self._delimiter == ANY:
            yield from ((line, _TIME_OR_NUMBER.findall(text)) for line, text in enumerate(self._lines(), 1))
            return
        lines = (_PADDED_UNIT.sub(r"[\1]", line) for line in self._lines()) if self.spaced else self._lines()
        reader = csv.reader(lines, delimiter=self._delimiter, skipinitialspace=True)
        line = 1
        try:
            for cells in reader:
                if reader.line_num > line + 8 or (reader.line_num > line and any(map(_holds_rows, cells))):
                    raise csv.Error
                is_heading = self.spaced and cells[:1] == [";"] and not any(cell[:1].isdigit() for cell in cells)
                yield line, cells[is_heading:]  # without the sign of a comment
                line = reader.line_num + 1
        except csv.Error:
            raise self.error(line, "a quotation mark is never closed, or a cell is far too long") from None

    def _turned(self, rows: Iterator[Row]) -> Iterator[Row]:
        """Each column is a row, with its number for a line's. A title, which has one cell, is left out."""
        kept = [cells for _, cells in islice((row for row in rows if sum(map(bool, row[1])) > 1), MAX_COLUMNS + 1)]
        self.cut = False
        return enumerate(map(list, zip_longest(*kept, fillvalue="")), 1)

    def _sheet_rows(self) -> Iterator[Row]:
        import openpyxl

        try:
            with zipfile.ZipFile(self._path) as archive:
                parts = archive.infolist()
            strings = sum(part.file_size for part in parts if "worksheets/" not in part.filename)
            if sum(part.file_size for part in parts) > MAX_WORKBOOK or strings > MAX_SHARED_STRINGS:
                raise BadInput(f"{self.name}: the workbook is too large once unpacked; save the sheet as CSV")
            with open(self._path, "rb") as file:
                with warnings.catch_warnings(action="ignore"):
                    sheet = self._choose(openpyxl.load_workbook(file, read_only=True, data_only=True).worksheets)
                sheet.reset_dimensions()
                for line, values in enumerate(sheet.iter_rows(values_only=True), 1):
                    yield line, [_cell_text(value) for value in values]
        except BadInput:
            raise
        except Exception as error:  # openpyxl passes on whatever its zip and XML readers raise
            raise BadInput(f"{self.name}: not a readable .xlsx workbook ({shown(error)})") from None

    def _choose(self, sheets: list[Any]) -> Any:
        if self._sheet:
            chosen = [sheet for sheet in sheets if sheet.title.casefold() == self._sheet.casefold()]
        else:
            chosen = [sheet for sheet in sheets if _has_table(sheet)] or sheets[:1]
        if len(chosen) != 1:
            names = ", ".join(shown(sheet.title) for sheet in sheets)
            raise BadInput(f"{self.name}: choose one of the sheets {names} with --sheet")
        return chosen[0]


def is_footer(cells: list[str]) -> bool:
    """A row of totals, or a line of words alone."""
    totals = re.fullmatch(r"(totals?|sum|average|avg|mean|min(imum)?|max(imum)?|count)\W*", cells[0], re.IGNORECASE)
    return bool(totals or (cells[0] and not any(cells[1:]) and not re.search(r"^\d|\d:\d", cells[0])))


def _has_table(sheet: Any) -> bool:
    sheet.reset_dimensions()
    rows = islice(sheet.iter_rows(values_only=True), SAMPLE_LINES)
    return sum(sum(value is not None for value in row) > 1 for row in rows) > 1


def _holds_rows(cell: str) -> bool:
    return bool(re.search(r"\n\s*\d", cell))


def _cell_text(value: object) -> str:
    if value is None:
        return ""
    return value.isoformat() if isinstance(value, date | time) else str(value)


def _given_delimiter(text: str | None) -> str | None:
    mark = text and {"tab": "\t", "\\t": "\t", "space": " "}.get(text.lower(), text)
    if mark and ((len(mark) > 1 and mark != ANY) or mark in '"\r\n'):
        raise BadInput(f"--separator: {shown(text)} cannot part cells; give one character, tab, space, or any")
    return mark


def _find_delimiter(lines: list[str]) -> str:
    if lines and (declared := re.fullmatch(r'"?sep=([^"\n])"?\s*', lines[0], re.IGNORECASE)):
        return declared[1]
    bare = [re.sub(r'"[^"]*"', "q", line).strip(" \n") for line in lines]
    bare = [line for line in bare if line and line[0] != "#"]
    counts = Counter(mark for line in bare for mark in ";\t|," if mark in line)
    numeric = [line for line in bare if line[0].isdigit()]
    if not counts or (len(numeric) > counts.total() and not any(mark in line for line in numeric for mark in counts)):
        return " "
    # A comma may be a decimal mark, so any other that is about as regular wins.
    return next(mark for mark in ";\t|," if counts[mark] > 0.6 * max(counts.values()))
