"""Nothing is misread in silence, and any table can be read. The readings are invented, and are all near 42 °C."""

import re
import shlex

import pytest

from tankfuse_host.errors import BadInput
from tankfuse_host.files.table import Options
from tankfuse_host.files.trace import Trace

NINE = "2026-03-17T09:00:00Z"
AT = "2026-03-17 09:{m}:00"


def log(head, *lines, rows=20):
    """In a line, {t} is the temperature, {c} the same with a comma, {n} the row, {m} its minute and {h} its hour."""
    cells = [{"n": n, "m": f"{n:02}", "h": (9 + n) % 24, "t": f"{42.1 + n % 3 / 50:.2f}"} for n in range(rows)]
    return head + "".join(line.format(**row, c=row["t"].replace(".", ",")) + "\n" for row in cells for line in lines)


VESSEL = log("Stamp;Time;{v} temp\n".replace("Stamp;", ""), AT + ";{t}")
READ = {  # the text, its options, its probes, and what must be said
    "a value headed Data": (log("Time,What,Data,Unit\n", AT + ",top,{t},°C", AT + ",hum,20{n}.5,mV"), {}, ["top"], ""),
    "a status that is no unit": (log("time,Temp,State\n", AT + ",{t},OK"), {}, ["Temp"], ""),
    "channels above": (log("2,low,C\ntime,Temp,Humidity\n", AT + ",{t},5{n}.5"), {}, ["Temp"], ""),
    "a summary below": (log("No,Time (min),Temp\n", "{n},{n},{t}") + "Stat,A,B\nMin,1,2\nMax,3,4\nAvg,5,6\n", {"start": NINE}, ["Temp"], "not a reading"),
    "an early remark": (log("time,T1,T2\n", AT + ",{t},{t}").replace("\n2026-03-17 09:02", "\npower,restored\n2026-03-17 09:02"), {}, ["T1", "T2"], "not a reading"),
    "numbers in the preamble": (log("Range,0,100\n1,top,C\nTime (min),Temp\n", "{n},{t}"), {"start": NINE}, ["Temp"], ""),
    "PM in a column": (log("Date,Time,AM/PM,Temp\n", "2026-03-17,04:{m}:00,PM,{t}"), {"timezone": "Asia/Bangkok"}, ["Temp"], ""),
    "a zone in a column": (log("time,Temp,tz\n", "2026-03-17 02:{m}:00,{t},-07:00"), {}, ["Temp"], ""),
    "a zone's name in a column": (log("time,x,Temp\n", "2026-03-17 05:{m},EDT,{t}"), {}, ["Temp"], ""),
    "a zone that is not understood": (log("time,Temp,Time zone\n", AT + ",{t},CST"), {}, ["Temp"], "name it with --timezone"),
    "a zone's name in the time": (log("time,Temp\n", "2026-03-17 10:{m}:00 CET,{t}"), {}, ["Temp"], ""),
    "no zone": (log("time,Temp\n", AT + ",{t}"), {}, ["Temp"], "taken to be in UTC"),
    "milliseconds in a column": (log("time,ms,Temp\n", "2026-03-17 09:00:00,{n},{t}"), {}, ["Temp"], ""),
    "the date once": (log("Date,Time,Temp\n", ",09:{m},{t}").replace(",09:00", "2026-03-17,09:00"), {}, ["Temp"], ""),
    "minutes and seconds": (log("Elapsed,Temp\n", "00:{m},{t}"), {"start": NINE}, ["Temp"], "--time 1:%M:%S"),
    "channels by letter": (log("time,T (A),T (B),T (F)\n", AT + ",{t},{t},{t}"), {}, ["T (A)", "T (B)", "T"], ""),
    "a duration written as a date": (log("time,Age,Temp\n", AT + ",1899-12-30 00:{m}:00,{t}"), {}, ["Temp"], ""),
    "words below another table": (log("time,Temp\n", AT + ",{t}") + "name,a,b\nx,1,2\ny,3,4\nUnit 4,7\n", {}, ["Temp"], "another table"),
    "a cycle headed Reading": (log("Reading,Time,Temp\n", "C{n}," + AT + ",{t}", "C{n}," + AT[:-2] + "30,{t}"), {}, ["Temp"], ""),
    "wells that share a probe": (log("Well,Time,Temp\n", "A," + AT + ",{t}", "B," + AT[:-2] + "30,{t}"), {"wide": True}, ["Temp"], ""),
    "three rows of headings": (log("Stamp,TEMP,TEMP,pH\n,Value,Setpoint,Value\n,°C,°C,\n", AT + ",{t},42.0{n},7.0"), {}, ["TEMP"], ""),
    "other units": (log('time,Temp,"Stirrer, 1/min",Torque [mNm]\n', AT + ",{t},800,{t}"), {}, ["Temp"], ""),
    "a unit at the end of a cell": (log("time,Value,Unit\n", AT + ",107.8{m},K1 Type F"), {}, ["Value"], "in °F"),
    "an id that begins with a digit": (log("id,Temp,at\n", "0FS36F7657333DBBE48{n},{t}," + AT), {}, ["Temp"], ""),
    "a set value": (log("time,pv_temp,sv_temp\n", AT + ",{t},42.00"), {}, ["pv_temp"], ""),
    "a pressure near a cold probe": (log("time,T1,T2,Pump\n", AT + ",{t},{t},41.{n}375"), {}, ["T1", "T2"], ""),
    "no label": (log("time,T1,north\n", AT + ",{t},{t}"), {}, ["T1", "north"], "by their values alone"),
    "a bare number": (log("n,T\n", "{n},{t}"), {"start": NINE}, ["T"], "in seconds from --start; if not"),
    "hours of the day": (log("ura,T\n", "{h}.0,{t}"), {"start": NINE, "time": "ura:h"}, ["T"], ""),
    "a pattern": (log("d,c,T\n", "170326,09{m},{t}"), {"time": "1+2:%d%m%y %H%M"}, ["T"], ""),
    "no time at all": (log("T1,T2\n", "{t},{t}"), {"time": "row:1min", "start": NINE}, ["T1", "T2"], ""),
    "the second time": (log("Sent,T,Taken\n", "2031-01-01 00:{m},{t}," + AT), {"time": "Taken"}, ["T"], ""),
    "a list": (log("time,Temp\n", AT + ',"[{t}, {t}]"'), {}, ["Temp 1", "Temp 2"], ""),
    "a document": (log("time;data\n", AT + ';{{"temp":{t},"rh":5{n}.5}}'), {}, ["data temp"], ""),
    "a row id": (log("id,Temp,at\n", "k{n}x,{t}," + AT), {}, ["Temp"], ""),
    "undated rows": (log("time,Temp\n7s,20.0\n9s,20.1\n", AT + ",{t}"), {}, ["Temp"], "line 2: 2 rows before"),
    "a long preamble": (log("* a = 1\n" * 300 + "time,Temp\n", AT + ",{t}"), {}, ["Temp"], ""),
    "a longer table above": (log("part;began;no\n", "p{n};" + NINE + ";{n}", rows=50) + log("time;Temp\n", AT + ";{t}"), {}, ["Temp"], ""),
    "a table below": (log("time,Temp\n", AT + ",{t}") + log("time,event,code\n", AT + ",x,{n}", rows=4), {}, ["Temp"], "--header-row 22 chooses it"),
    "a remark of two cells": (log("time,Temp\n", AT + ",{t}").replace("\n2026-03-17 09:05", "\nrestarted,by hand\n2026-03-17 09:05"), {}, ["Temp"], "not a reading"),
    "a row of times above": (log("Time\t09:00:00\t09:00:00\nUnit\tDeg C\tDeg C\nX\tTop\tLow\n", "{n}.0\t{t}\t{t}"), {"start": NINE, "time": "X:min"}, ["Top", "Low"], ""),
    "a short row": (log("time,T1,T2\n", AT + ",{t},{t}").replace(",42.10\n", "\n", 1), {}, ["T1", "T2"], "line 2: it has fewer cells"),
    "a comma at each line's end": (log("time,Temp\n", AT + ",{t},"), {}, ["Temp"], ""),
    "a header of numbers": (log("rig,7\n0,1,2\n", AT + ",{t},{t}"), {"header_row": 2, "columns": "2-3"}, ["1", "2"], ""),
    "no header, by order": (log("a,b\n", AT + ",{t}"), {"header_row": 0, "columns": "2=p"}, ["p"], ""),
    "another separator": (log("time~Temp\n", AT + "~{t}"), {"separator": "~"}, ["Temp"], ""),
    "bad cells and rows": (log("time,T1,T2\n", AT + ",{t},{t}") + AT[:14] + "99,1,1\n" + AT[:14] + "30,4x,42.1\n", {"skip_bad": True}, ["T1", "T2"], "at line 22, 23"),
    "units after slashes": (log("time;Run/h;Tilt/°;T1/°C\n", AT + ";0.{n};40.{n};{t}"), {}, ["T1"], ""),
    "probes named as units are": (log("time,T1,vat/a,vat/b\n", AT + ",{t},{t},{t}"), {}, ["T1", "a", "b"], ""),
    "a slash in a serial number": (log("time;Temp;Opened S/N: 4\n", AT + ";{t};Logged"), {}, ["Temp"], ""),
    "units that are not known": (log("Time,Top,Gust,Haze\nTS,Deg C,knots,okta\n", AT + ",{t},1.{n},3.{n}"), {}, ["Top"], ""),
    "headings that only look like probes": (log("time,Temp,T (FNU),pHmV,gap_mm\n", AT + ",{t},0.{n},-2{n}.5,{t}"), {}, ["Temp"], ""),
    "inputs with no sensor": (log("time,T1,T2\n", AT + ",{t},-88.8"), {}, ["T1"], "only ever -88.8"),
    "a row for each quantity": (log("time,Kind,Temp,Tilt\n", AT + ",warmth,{t},", AT[:-2] + "10,lean,,5.{n}"), {}, ["warmth Temp"], ""),
    "a state that takes turns": (log("time,T1,step\n", AT + ",{t},heat", AT[:-2] + "30,{t},cool"), {}, ["T1"], ""),
    "units behind a comment's sign": (log("time,T1\n# UTC,°F\n", AT + ",107.8{m}"), {}, ["T1"], "in °F"),
    "units under spaced headings": (log("Date Time Top Damp\n°F %\n", AT + " 107.8{m} 4{n}.5"), {}, ["Top"], "in °F"),
    "one column of units for all": (log("time,T1,T2,Scale\n", AT + ",107.8{m},107.8{m},F"), {}, ["T1", "T2"], "in °F"),
    "the clock far from the date": (log("Date,T1,Time\n", "2026-03-17,{t},09:{m}:00"), {}, ["T1"], ""),
    "a spreadsheet's day, and a clock": (log("Date,T1,Time\n", "46098,{t},09:{m}:00"), {}, ["T1"], ""),
    "rows numbered in their last column": (log("time,T1,No\n", AT + ",{t},{n}") + ",,20\n,,21\n", {}, ["T1"], ""),
    "rows numbered in advance": (log("No,time,T1\n", "{n}," + AT + ",{t}") + "20,,\n21,,\n", {}, ["T1"], ""),
    "a lost degree sign": (log("time,Top (\ufffdF)\n", AT + ",107.8{m}"), {}, ["Top (\ufffdF)"], "in °F"),
    "coefficients above": (log("", "1 {n} 0.1 0.2 0.3 0.4 0.5 0.6") + log("; Row Temp Day Clock\n; [degC ] [Time ] [Time ]\n", "{n} {t} 17.03.2026 09:{m}:00"), {}, ["Temp"], ""),
    "like columns left out": (log("time,Temp,M1,M2\n", AT + ",{t},20.{n},21.{n}"), {}, ["Temp"], "add --columns 3,4"),
}  # fmt: skip
REFUSED = {
    "only the logger's own temperature": log("time,Panel Temp,V_10cm,V_50cm\n", AT + ",19.{n},{t},{t}"),
    "a block of rows for each logger": "time,Temp,Box\n" + log("", AT + ",{t},71") + log("", AT[:-2] + "41,{t},72"),
    "a row for each depth": log("time,Temp,Depth\n", AT + ",{t},0.5", AT + ",{t},1.5"),
    "decimal commas": log("time,id,Temp,spare,note\n", AT + ",{n},{c},,"),
    "decimal commas in the last column": log("time,Temp\n", AT + ",{c}"),
    "two vessels": VESSEL.replace("{v}", "V1") + "[2]\n" + VESSEL.replace("{v}", "V2"),
    "spaces below settings": log("[Input, first]\nSpan =50.0 mS/cm\n", AT + " 10.0{n} {t} 0.09"),
    "a leading tab": log("", "\t{n}.000\t0.{n}\t{t}\t{t}"),
    "clock times, and nothing labelled": log("t,a,b\n", "09:{m}:00,{t},7.{n}"),
    "day or month": log("time,Temp\n", "03/04/2026 09:{m},{t}"),
    "words for a time": log("step,Temp\n", "s{n},{t}"),
    "headings that are numbers": log("time,3,4,1\n", AT + ",{t},{t},7.{n}"),
    "hundredths": log("time,T1 (0.01°C)\n", AT + ",421{n}", rows=4) * 5,
    "labels in the cells": log("", "T1:{t},T2:{t}"),
    "lines of JSON": log("", '{{"time": "' + AT + '", "t1": {t}, "rssi": -80}}'),
    "times along a row": ",".join(["Time", *log("", AT).splitlines()])
    + "\n"
    + ",".join(["Temp", *log("", "{t}").split()])
    + "\n",
    "one column": log("Temp\n", "{t}"),
    "a time that stands still": log("Station,Secs,Temp\n", "2026,{n}0,{t}"),
}


def readings(trace):
    return [value for _, _, row in trace for value in row if value is not None]


@pytest.mark.parametrize("name", READ)
def test_it_is_read_rightly_and_what_was_assumed_is_said(tmp_path, caplog, name):
    text, options, probes, words = READ[name]
    (tmp_path / "t.csv").write_text(text)
    trace = Trace(tmp_path / "t.csv", Options(**options))
    values, times = readings(trace), [row[1] for row in trace]
    assert [column.name for column in trace.columns] == probes and (times[0], len(set(times))) == (NINE, len(times))
    assert 42.09 < min(values) < max(values) < 42.15 and len(values) >= 20 * len(probes) - 1
    assert words in caplog.text + "".join(trace.understood()) and (words or not caplog.text)


def options_in(flags):
    given = {flag[2:].replace("-", "_"): value for flag, value in re.findall(r"(--\S+)(?: ([^-]\S*))?", flags)}
    kinds = {"header_row": int, "scale": float}
    return {key: kinds.get(key, str)("".join(shlex.split(text))) or True for key, text in given.items()}


@pytest.mark.parametrize("name", REFUSED)
def test_a_refusal_shows_numbered_rows_and_options_that_then_read_it(tmp_path, name):
    (tmp_path / "t.csv").write_text(REFUSED[name])
    with pytest.raises(BadInput, match=r"(?s)column +\| 1.*\n  line \d+ +\|.*what you mean:") as refusal:
        Trace(tmp_path / "t.csv")
    values = readings(Trace(tmp_path / "t.csv", Options(**options_in(re.search("mean:\n(.*)", str(refusal.value))[1]))))
    assert 42.09 < min(values) < max(values) < 42.15 and len(values) % 20 == 0


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"time": "when"}, "no column"),
        ({"time": "1:moons"}, "not a unit"),
        ({"header_row": 99}, "line 99"),
        ({"header_row": -1}, "0 if"),
    ],
)
def test_an_option_that_does_not_fit_the_file_is_explained(tmp_path, options, words):
    (tmp_path / "t.csv").write_text(log("time,Temp\n", AT + ",{t}"))
    with pytest.raises(BadInput, match=words):
        Trace(tmp_path / "t.csv", Options(**options))


def test_whole_numbers_before_a_last_comma_are_read_with_a_warning(tmp_path, caplog):
    (tmp_path / "t.csv").write_text(log("time,Temp,Humidity\n", AT + ",42,5{n},"))
    assert set(readings(Trace(tmp_path / "t.csv"))) == {42} and "if a decimal comma has parted" in caplog.text


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (log("time,Temp,Temp kívánt\n", AT + ",{t},43.0"), "if that is a setpoint"),
        (log("time,Temp\n", AT + ",42{n}", rows=9), "add --scale 0.1"),
        (log("time,Temp\n", AT + ",10{t}"), "above 850 °C"),
        (log("time,sec,Temp\n", AT + ",0.5,{t}", AT + ",1.5,20.5"), "the time of the row before"),
        (log("time,Temp\n", "38565930{m},{t}"), "the time is taken to be"),
    ],
    ids=range(5),
)
def test_values_that_give_reason_for_doubt_are_warned_of(tmp_path, text, words):
    (tmp_path / "t.csv").write_text(text)
    assert words in "".join(Trace(tmp_path / "t.csv").warnings)


@pytest.mark.parametrize("name", READ)
def test_the_options_that_are_printed_read_it_alike(tmp_path, name):
    text, options, _, _ = READ[name]
    (tmp_path / "t.csv").write_text(text)
    trace = Trace(tmp_path / "t.csv", Options(**options))
    flags = shlex.split(trace.understood()[-1].partition("read as with ")[2])
    plan = {flag[2:].replace("-", "_"): value for flag, value in zip(flags[::2], flags[1::2], strict=True)}
    plan["header_row"] = int(plan["header_row"])
    assert "columns" in plan and list(Trace(tmp_path / "t.csv", Options(**options | plan))) == list(trace)


def test_an_input_that_gets_its_sensor_late_is_kept(tmp_path):
    rows = "".join(f"{5 * n},42.{n % 7},{-88.8 if n < 1500 else 42.1}\n" for n in range(1510))
    (tmp_path / "t.csv").write_text("Time (s),T1,T2\n" + rows)
    assert readings(Trace(tmp_path / "t.csv"))[-1] == 42.1
