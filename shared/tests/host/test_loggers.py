"""Layouts that loggers and historians write, with invented readings of a tank at 42 °C from 09:00 UTC."""

import pytest

from tankfuse_host.errors import BadInput
from tankfuse_host.files.table import Options
from tankfuse_host.files.trace import Trace

NINE = "2026-03-17T09:00:00Z"


def log(head, *lines, rows=20):
    """In a line, {t} is the temperature, {f} the same in °F, {n} the row, and {m} its minute."""
    cells = [
        {"n": n, "m": f"{n:02}", "t": f"{42 + n % 3 / 50:.2f}", "f": f"{107.6 + n % 3 * 0.036:.3f}"}
        for n in range(rows)
    ]
    return head + "".join(line.format(**row) + "\n" for row in cells for line in lines)


ISO = "2026-03-17T09:{m}:00Z"
LAYOUTS = {
    "other quantities": (log("time,Temp,Humidity,Battery,Light,Count\n", ISO + ",{t},43.{n},3.7,30{n}.5,{n}"), {}, ["Temp"]),
    "a slash in a unit": (log("time,Vorlauf [°C],Flow [l/min],Air m3/h\n", ISO + ",{t},32.{n},41.{n}"), {}, ["Vorlauf"]),
    "German": (log("Nr;Datum;Uhrzeit;Kesseltemperatur;Luftfeuchte;Taupunkt [°C]\n", "{n};17.03.2026;09:{m}:00;{t};42.{n};30.1"), {}, ["Kesseltemperatur"]),
    "Chinese": (log("序号,时间,温度1,温度2,湿度\n", "{n},2026/3/17 9:{m},{t},{t},41.{n}"), {}, ["温度1", "温度2"]),
    "a unit as a suffix": (log("ts,temp_f,rh\n", ISO + ",{f},40.{n}"), {}, ["temp_f"]),
    "a unit in the preamble": (log("Logger 7\nUnits,Fahrenheit\nStart,2026-03-17 09:00\ntime,north,south\n", ISO + ",{f},{f}"), {}, ["north", "south"]),
    "three header rows": (log("station,7,x,y,z\nTIMESTAMP,REC,Vb,W(1),W(2)\nTS,RN,mV,degC,degC\n,,Min,Avg,Avg\n", "2026-03-17 09:{m}:00,{n},3300.{n},{t},{t}"), {}, ["W(1)", "W(2)"]),
    "zone and serial": (log('#,"Date Time, GMT-05:00","Temp, °F (S/N: 12)",Stopped (S/N: 12)\n', "{n},03/17/26 04:{m}:00 AM,{f},"), {}, ["Temp"]),
    "a table of channels above": (log("Channel,Name,Range\n101,top,1\n102,low,1\nScan,Time,101 (C),Alarm 101\n", "{n},3/17/2026 09:{m}:00:000,{t},0"), {}, ["101"]),
    "extremes": (log("time,Temp avg,Temp min,Temp max\n", ISO + ",{t},41.5,42.5"), {}, ["Temp avg"]),
    "events": (log("time,Temp\n", ISO + ",{t}", "2026-03-17T09:{m}:30Z,Door opened,by hand"), {}, ["Temp"]),
    "a neighbour shows it": (log("time,Temp,north,Q\n", ISO + ",{t},{t},0.9{n}"), {}, ["Temp", "north"]),
    "no header": (log("", "{n};2026.03.17 09:{m};4;{t};430"), {"columns": "4=tank/x"}, ["x"]),
    "globs and commas": (log('time,"a, top",b1,b2,c\n', ISO + ",{t},{t},{t},7.5"), {"columns": "a, top,B*"}, ["a, top", "b1", "b2"]),
    "clock times": (log("Elapsed,T1\n", "23:{m}:00,{t}"), {"start": NINE}, ["T1"]),
    "minutes": (log("Time (min),T1\n", "{n},{t}"), {"start": "2026-03-17 10:00", "timezone": "Europe/Paris"}, ["T1"]),
    "a historian": (log("Tag,Time,Value,Unit,Quality\n", "A," + ISO + ",{f},°F,192", "B," + ISO + ",{t},degC,192", "B," + ISO[:-3] + "50Z,0,degC,24", "C," + ISO + ",42.5,kPa,192", rows=9), {}, ["A", "B"]),
    "unaligned": (log("entity_id,state,last_changed\n", "a_temperature,{t}," + ISO) + log("", "b_temperature,{t},2026-03-17T09:{m}:11Z", "b_temperature_battery,9{n}," + ISO), {}, ["a_temperature", "b_temperature"]),
    "annotated": (log("#datatype,string,long,time,double,string,string\n,result,table,_time,_value,_field,probe\n", *(f",,0,{ISO},{v},{k}" for v, k in (("{t}", "temp,p"), ("{t}", "temp,q"), ("4{n}", "humidity,p")))), {}, ["temp p", "temp q"]),
    "several values a tag": (log("time,device,temperature,humidity\n", ISO + ",1,{t},55.{n}", ISO + ",2,{t},56.{n}"), {}, ["1 temperature", "2 temperature"]),
    "a column of units": (log("Date/Time,Unit,Value\n", ISO + ",F,{f}"), {}, ["Value"]),
    "a unit after each value": (log("time,K1,Unit,K2,Unit,K3,Unit\n", ISO + ",{t},°C,{f},DEGREE F,42.{n},bar"), {}, ["K1", "K2"]),
    "a dew point in any language": (log("Tid,Temperatur [°C],Fugt [%],Dugpunkt [°C]\n", ISO + ",{t},50,29.4"), {}, ["Temperatur"]),
    "a quantity in a second row": (log(",Time,1,2\nProperty,,Temperature,Dew Point\n", "{n}," + ISO + ",{t} °C,30.{n} °C"), {}, ["1"]),
    "a short row of units": (log("time,Temp,Wind,Type\nISO,°F,m/s\n", ISO + ",{f},4.{n},point"), {}, ["Temp"]),
    "the time twice": (log("Date/Time,Date/Time,Temp\n", ISO + ",46098.37{m},{t}"), {}, ["Temp"]),
    "a row that says Time of each": (log("X_Dimension,Time,Time\nX_Value,Temp_0,Temp_1\n", "{n}.0e0,{t},{t}").replace("X_Value", "X (min)"), {"start": NINE}, ["Temp_0", "Temp_1"]),
    "a column for each part of the time": (log("Site,Year,Month,Day,Hour,Min,Temp\n", "7,2026,3,17,9,{n},{t}"), {}, ["Temp"]),
    "a day of the year": (log("Year,DOY,HHMM,Temp\n", "2026,76,9{m},{t}"), {}, ["Temp"]),
    "a time before each value": (log("A Time,A Temp,B Time,B Temp\n", "2026-03-17T09:{m}:40Z,{t}," + ISO + ",{t}", rows=19), {}, ["A Temp", "B Temp"]),
    "a quality beside each value": (log("time,T1,T1 Quality,T2,Q\n", ISO + ",{t},Good,{t},192", ISO[:-3] + "30Z,55.5,Bad,55.5,24", rows=19), {}, ["T1", "T2"]),
    "a quality in wide letters": (log("time,T1,Quality\n", ISO + ",{t},Good", ISO[:-3] + "30Z,55.5,\uff22\uff41\uff44", rows=19), {}, ["T1"]),
    "a quality spelt two ways": (log("Tag,Time,Value,Quality\n", "A," + ISO + ",{t},g\u00fcltig", "B," + ISO + ",{t},gu\u0308ltig"), {}, ["A", "B"]),
    "a status of the plant": (log("time,T1,Status\n", ISO + ",{t},No fault {n}"), {}, ["T1"]),
    "the morning in Korean": (log("날짜,시간,온도\n", "2026. 3. 17.,오전 9:{m}:00,{t}"), {}, ["온도"]),
    "a month in German": (log("Zeit;Temp\n", "17. Mär 2026 09:{m};{t}"), {}, ["Temp"]),
    "Finnish tags": (log("aika,anturi,lämpötila\n", ISO + ",ylä,{t}", ISO + ",ala,{t}"), {}, ["ylä", "ala"]),
}  # fmt: skip


@pytest.fixture
def read(tmp_path):
    def trace(text, **options):
        (tmp_path / "t.csv").write_text(text)
        return Trace(tmp_path / "t.csv", Options(**options))

    return trace


@pytest.mark.parametrize("name", LAYOUTS)
def test_only_the_temperatures_are_taken_at_their_true_times(read, name):
    text, options, probes = LAYOUTS[name]
    trace = read(text, **options)
    rows = list(trace)
    values = [value for _, _, row in rows for value in row if value is not None]
    assert [column.source for column in trace.columns] == ["tank/" + probe for probe in probes]
    assert rows[0][1] == NINE and 480 <= rows[-1][0] - rows[0][0] <= 1140 and len(rows) == trace.rows
    assert 41.99 < min(values) < max(values) < 42.05 and len(values) >= 9 * len(probes)


@pytest.mark.parametrize("name", [name for name in LAYOUTS if name != "events"])  # one letter of an event is refused
def test_a_last_line_cut_anywhere_makes_no_probe_time_or_temperature(tmp_path, name):
    text, options, probes = LAYOUTS[name]
    data, path = text.encode(), tmp_path / "t.csv"
    path.write_bytes(data)
    whole = list(Trace(path, Options(**options)))
    for lost in range(1, len(data.splitlines()[-1]) + 1):
        path.write_bytes(data[:-lost])
        trace = Trace(path, Options(**options))
        rows = list(trace)
        assert [column.source for column in trace.columns] == ["tank/" + probe for probe in probes]
        assert rows == whole if lost == 1 else rows[: len(whole) - 2] == whole[:-2] and rows[-1][0] <= whole[-1][0]
        assert all(41.9 < value < 42.05 for _, _, row in rows for value in row if value is not None)


@pytest.mark.parametrize(
    ("page", "heading"),
    [("cp1251", "Температура"), ("cp932", "温度"), ("gbk", "温度"), ("big5", "溫度"), ("cp949", "온도")],
)
def test_a_code_page_is_known_by_its_word_for_temperature(tmp_path, page, heading):
    (tmp_path / "t.csv").write_bytes(log(f"time,{heading}\n", ISO + ",{t}").encode(page))
    assert [column.name for column in Trace(tmp_path / "t.csv").columns] == [heading]


def test_a_column_that_never_changes_is_not_the_time(read):
    with pytest.raises(BadInput, match='line 2: column "Station" is taken for the time, but never changes'):
        read(log("Station,Temp\n", "2026,{t}"))


@pytest.mark.parametrize(
    "text",
    [
        log("time,a,b,c\n", ISO + ",{t},3.7{n},61.{n}"),
        log("time,sensor,battery\n", ISO + ",{t},3.7{n}"),
        log("time,Humidity\n", ISO + ",{t}"),
        log("", ISO + ",{t},{t}"),
        log("tag,time,value\n", "X1," + ISO + ",{t}", "X2," + ISO + ",1.3{n}"),
    ],
    ids=range(5),
)
def test_what_nothing_settles_is_refused_with_a_list_of_the_columns(read, text):
    with pytest.raises(BadInput, match=r"t\.csv: line 1: .*--columns.*\n  \d: .*begins \"42.00\""):
        read(text)


@pytest.mark.parametrize(
    ("dates", "first", "warned"),
    [
        (("21.04.08 23:59", "21.04.09 00:01"), "2021-04-08", False),
        (("21.04.08 23:59", "22.04.08 00:01"), "2008-04-21", False),
        (("04/08/2021 23:59", "04/09/2021 00:01"), "2021-04-08", False),
        (("21.04.08 10:00", "21.04.08 10:01"), "2008-04-21", True),
    ],
)
def test_the_field_that_advances_at_midnight_is_the_day(read, caplog, dates, first, warned):
    trace = read("time,p1\n" + "".join(f"{date},42\n" for date in dates))
    assert (next(iter(trace))[1][:10], "--date-order" in caplog.text) == (first, warned)


def test_a_one_wire_probes_85_and_minus_127_are_faults_unless_its_course_leads_there(read):
    given = [85, 42.0, 85, -127, 42.1, 83.0, 84.5, 85, 85]
    rows = read("time,t/a\n" + "".join(f"{5 * n},{value}\n" for n, value in enumerate(given)))
    assert [values[0] for _, _, values in rows] == [988.79, 42.0, 988.79, 988.79, 42.1, 83.0, 84.5, 85, 85]


def test_a_run_says_what_it_understood(tankfuse, tmp_path):
    (tmp_path / "t.csv").write_text(LAYOUTS["German"][0])
    said = tankfuse("replay", "t.csv", "--out", "out.csv").stderr
    for words in ("probes tank/Kesseltemperatur", '"Luftfeuchte" (not a temperature)', "°C", "day first", NINE):
        assert words in said
    (tmp_path / "t.csv").write_text(LAYOUTS["clock times"][0])
    assert "--start" in tankfuse("replay", "t.csv", "--out", "out.csv", status=2).stderr
