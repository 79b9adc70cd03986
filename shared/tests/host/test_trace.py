import csv
import io
import re
from contextlib import suppress
from datetime import UTC, datetime, timedelta

import openpyxl
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tankfuse_host.errors import BadInput
from tankfuse_host.files.numbers import parse_number
from tankfuse_host.files.table import Options
from tankfuse_host.files.times import TimeReader
from tankfuse_host.files.trace import Trace

TIMES = [datetime(2026, 1, 12, 23, 59, 55, tzinfo=UTC) + timedelta(seconds=5 * n) for n in range(3)]
VALUES = [[41.5, -0.25], [None, 42.0], [41.75, 42.25]]


def table(when="%Y-%m-%dT%H:%M:%SZ", number=str, head="time,Behälter/p1,Behälter/p2", sep=",", empty="", end="\n"):
    stamp = when if callable(when) else lambda moment: moment.strftime(when)
    rows = [
        sep.join([stamp(t), *(empty if v is None else number(v) for v in row)])
        for t, row in zip(TIMES, VALUES, strict=True)
    ]
    return end.join([head.replace(",", sep), *rows, ""])


def workbook(split=False, second_sheet=False):
    book = openpyxl.Workbook()
    for sheet in [book.active, *([book.create_sheet("Other")] if second_sheet else [])]:
        sheet.append(["Logger 7"])
        sheet.append([*(["Date", "Time"] if split else ["time"]), "Behälter/p1", "Behälter/p2"])
        for moment, row in zip(TIMES, VALUES, strict=True):
            sheet.append([*([moment.date(), moment.time()] if split else [moment.replace(tzinfo=None)]), *row])
    book.save(data := io.BytesIO())
    return data.getvalue()


CLEAN = table()
LINES = CLEAN.splitlines(keepends=True)
SAME = {
    **{encoding: CLEAN.encode(encoding) for encoding in ("utf-8-sig", "utf-16", "utf-16-le", "utf-32", "cp1252")},
    **{f"line end {end!r}": table(end=end) for end in ("\r\n", "\r", "\n\n", "\n,,\n")},
    **{f"separator {sep!r}": table(sep=sep) for sep in ("\t", "|", " , ")},
    "spaces": table(sep="  ", empty="NaN"),
    **{f"empty {cell}": table(empty=cell) for cell in ("NaN", "ERR", "-999", "−999.0", "#N/A", "--")},
    **{
        when: table(when)
        for when in (
            "%Y-%m-%d %H:%M:%S",
            "%Y/%m/%d %H:%M:%S",
            "%d.%m.%Y %H:%M:%S",
            "%m/%d/%y %I:%M:%S %p",
            "%d-%b-%Y %H:%M:%S",
            "%Y%m%dT%H%M%S",
        )
    },
    "chinese date": table(lambda t: f"{t.year}年{t.month}月{t.day}日 {t:%H:%M:%S}"),
    "offset": table(lambda t: (t + timedelta(hours=8)).strftime("%Y-%m-%d %H:%M:%S UTC+8")),
    "epoch": table(lambda t: str(int(t.timestamp()))),
    "epoch ms": table(lambda t: str(int(1000 * t.timestamp()))),
    "spreadsheet days": table(lambda t: f"{t.timestamp() / 86400 + 25569:.6f}"),
    "two columns": table("%d/%m/%Y,%H:%M:%S", head="DATE,Time,Behälter/p1,Behälter/p2"),
    "row numbers": table("7,%Y-%m-%d %H:%M:%S", head="#,Timestamp,Behälter/p1,Behälter/p2"),
    "logger": (
        "Logger 7;export\nSerial;12345\n\n"
        + table(
            "%d.%m.%Y %H:%M:%S",
            lambda v: f"{1.8 * v + 32:.2f}".replace(".", ","),
            "Zeit,Behälter/p1,Behälter/p2\n,°F,°F",
            ";",
            "ERR",
        )
    ).encode("utf-16"),
    "°F headings": table(number=lambda v: f"{1.8 * v + 32:.2f}", head="time,Behälter/p1 (°F),Behälter/p2 [degF]"),
    "units in cells": table(number=lambda v: f'"{v} °C"'.replace(".", ",").replace("-", "−")),
    "full-width digits": table(number=lambda v: str(v).translate({ord(c): ord(c) + 0xFEE0 for c in "0123456789."})),
    "remarks and totals": LINES[0].strip()
    + ",Remarks\n"
    + "".join(line.strip() + ",fine\n" for line in LINES[1:])
    + "Total,83.25,84\n",
    "newest first": "".join([LINES[0], *LINES[:0:-1]]),
    "header repeated": "".join([*LINES[:2], "# restart\n", LINES[0], *LINES[2:]]),
    "no final line end": CLEAN.strip(),
    "cut in the time": CLEAN + "2026-01-13T00:0",
    "cut in a cell": CLEAN + "2026-01-13T00:00:10Z,4",
    "power cut": CLEAN + "\0" * 50,
    "xlsx": workbook(),
    "xlsx, two columns": workbook(split=True),
}


@pytest.fixture
def read(tmp_path):
    def rows(data, **options):
        (tmp_path / "t.csv").write_bytes(data if isinstance(data, bytes) else data.encode())
        trace = Trace(tmp_path / "t.csv", Options(**options))
        return [column.source for column in trace.columns], list(trace)

    return rows


@pytest.mark.parametrize("name", SAME)
def test_a_trace_is_the_same_however_it_was_saved(read, name):
    expected = [(t.timestamp(), f"{t:%Y-%m-%dT%H:%M:%SZ}", row) for t, row in zip(TIMES, VALUES, strict=True)]
    assert read(SAME[name]) == (["Behälter/p1", "Behälter/p2"], expected)


def test_a_last_number_that_was_cut_short_is_a_lost_sample(read):
    assert read(CLEAN[:-5])[1][-1][2] == [41.75, None]


@pytest.mark.parametrize(
    ("data", "words", "settled"),
    [
        ("time,a\n01/02/2026 08:00,42\n", r"line 2: .*--date-order", {"date_order": "dmy"}),
        ("time,бак/зонд\n0,42\n".encode("cp1251"), r"line 1: .*--encoding", {"encoding": "cp1251"}),
        (workbook(second_sheet=True), '"Other" with --sheet', {"sheet": "other"}),
    ],
    ids=["day order", "code page", "sheet"],
)
def test_what_is_ambiguous_names_the_option_that_settles_it(read, data, words, settled):
    with pytest.raises(BadInput, match=words):
        read(data)
    assert read(data, **settled)[1]


def test_the_repeated_hour_when_clocks_go_back_stays_in_order(read):
    rows = read(
        "time,a\n" + "".join(f"2026-10-25 02:{minute},42\n" for minute in ("20", "50", "20", "50")),
        timezone="Europe/Berlin",
    )[1]
    assert [stamp[11:16] for _, stamp, _ in rows] == ["00:20", "00:50", "01:20", "01:50"]


@pytest.mark.parametrize(
    ("data", "words"),
    [
        (CLEAN.replace("41.75", "4l.75"), r'line 4: Behälter/p1: "4l.75" is not a temperature'),
        (CLEAN.replace("41.75", "41,75"), "line 4: more cells"),
        (CLEAN.replace("01-13T00:00:00", "13-13T00:00:00"), "line 3: .* is not a date"),
        (CLEAN.replace("p2", "p1"), "line 1: two columns"),
        (CLEAN.replace("41.5", '"41.5'), "line 2: a quotation mark"),
        ("".join(LINES[1:]), "line 1: no header"),
        (LINES[0], "no readings"),
        (table(sep=" "), "line 3: a cell is missing"),
        (CLEAN + "9" * 300000, "line 5: longer than"),
        (CLEAN + "," * 5000, "line 5: more than 4096 columns"),
        (bytes(range(256)) * 4, "not a text file"),
        (workbook()[:900], "not a readable .xlsx"),
    ],
    ids=range(12),
)
def test_bad_input_names_file_line_and_cause(read, data, words):
    with pytest.raises(BadInput, match=r"t\.csv: " + words.replace("not a text", "this is not a text")):
        read(data)


def test_a_failed_run_leaves_the_output_untouched(tankfuse, tmp_path):
    (tmp_path / "t.csv").write_text(CLEAN.replace("42.25", "oops"))
    (tmp_path / "out.csv").write_text("precious")
    for arguments in (["t.csv"], ["absent.csv"], ["out.csv"], ["t.csv", "--plot", "a.nonsense"]):
        assert tankfuse("replay", *arguments, "--out", "out.csv", status=2).stderr.count("\n") == 1
    assert (tmp_path / "out.csv").read_text() == "precious" and len(list(tmp_path.iterdir())) == 2


def test_names_stay_text_and_a_repeated_row_adds_no_evidence(tankfuse, tmp_path):
    (tmp_path / "t.csv").write_text('time,"=SUM(A1,""x"")/$\\bad$",p\n0,41,42\n5,41,42\n5,41,42\n')
    tankfuse("replay", "t.csv", "--out", "out.csv", "--plot", "out.png")
    rows = list(csv.reader((tmp_path / "out.csv").read_text().splitlines()))[1:]
    assert [row[1] for row in rows[:5]] == ['\'=SUM(A1,"x")/$\\bad$', '\'=SUM(A1,"x")', "tank/p", "tank", "plant"]
    assert rows[5:10] == rows[10:] != rows[:5]


@given(
    st.sampled_from(sorted(SAME)),
    st.integers(0, 300),
    st.integers(0, 12),
    st.binary(max_size=4) | st.sampled_from([b'"', b",", b"\n", b";", b"/"]),
)
def test_any_damage_gives_rows_or_a_message(read, name, at, length, junk):
    data = SAME[name] if isinstance(SAME[name], bytes) else SAME[name].encode()
    with suppress(BadInput):
        names, rows = read(data[:at] + junk + data[at + length :])
        assert all(len(values) == len(names) for _, _, values in rows) and rows == sorted(rows, key=lambda row: row[0])


@given(st.text("0123456789-+/.:, TZeamp°F_", max_size=24) | st.text(max_size=8))
def test_any_cell_is_a_value_or_a_value_error(cell):
    with suppress(ValueError):
        assert (value := parse_number(cell)) is None or (abs(value) < float("inf") and re.search(r"\d", cell))
    with suppress(ValueError):
        assert 0 <= TimeReader(Options()).parse(cell) < 1e10
