"""Every abbreviation of an option that a release accepted keeps its meaning."""

import argparse
from importlib.metadata import entry_points

import pytest

from tankfuse_host.cli import spelt_out

# A command's options, once for each release in which they differed.
RELEASED = """\
alarms: ack shelve unshelve for log state
alarms: ack shelve unshelve for log csv note state
backup: state out
build: out
calibrate apply: usb state records record previous standard
calibrate enter: r0 a b c alpha delta beta uncertainty range date reference-name json records
calibrate enter: r0 a b c alpha delta beta uncertainty range date serial json site reference-name tolerance \
    records
calibrate fit: rtd json reference-uncertainty reference-name date records encoding sheet unit
calibrate fit: probe serial rtd json reference-uncertainty date site reference-name tolerance records encoding \
    sheet unit separator
calibrate history: state records
calibrate run: usb state points at thermometer baud query samples interval timeout
calibrate verify: state tolerance encoding sheet unit date-order timezone
calibrate verify: state site reference-name tolerance records encoding sheet unit separator date-order timezone
check: registers
compare: truth plot encoding sheet unit date-order timezone
compare: truth plot encoding sheet unit date-order timezone columns start
compare: truth plot encoding sheet unit separator date-order timezone header-row time columns scale wide \
    transpose skip-bad start
demo: broker seconds trace encoding sheet unit date-order timezone
demo: broker seconds trace encoding sheet unit date-order timezone columns start
demo: broker seconds trace encoding sheet unit separator date-order timezone header-row time columns scale wide \
    transpose skip-bad start
doctor: state
doctor: state listen notify
export: state out raw
export: state out raw since until
flash: port image force-image
flash: port image force-image erase records
gateway: state
init: name
init: name one-board
maintain: for end state
maintain: for end replaced note state
radio: port replace
replay: out site method on rig plot encoding sheet unit date-order timezone
replay: out report limits site method on rig plot encoding sheet unit date-order timezone columns start
replay: out report limits site heights depth method on rig plot encoding sheet unit separator date-order \
    timezone header-row time columns scale wide transpose skip-bad start
service install: root
update: state
"""


def meaning(word, options):
    """The option that argparse takes a word for."""
    fitting = [word] if word in options else [option for option in options if option.startswith(word)]
    return fitting[0] if len(fitting) == 1 else None


def options_of(words):
    parser = argparse.ArgumentParser()
    entry_points(group="tankfuse.commands")[words[0]].load().configure(parser)
    for word in words[1:]:
        parser = next(action for action in parser._actions if action.nargs == argparse.PARSER).choices[word]
    return [option for action in parser._actions for option in action.option_strings]


@pytest.mark.parametrize("line", RELEASED.splitlines(), ids=lambda line: line.split(":")[0])
def test_a_released_abbreviation_means_what_it_did(line):
    command, names = (part.split() for part in line.split(":"))
    then, now = ["--" + name for name in ("help", *names)], options_of(command)
    words = {option[:length] for option in then for length in range(3, len(option) + 1)} - {"--time"}
    meant = {word: meaning(word, then) for word in words if meaning(word, then)}
    assert {word: meaning(spelt_out([*command, word])[-1], now) for word in meant} == meant


@pytest.mark.parametrize("options", [("--time", "Asia/Tokyo", "--d", "dmy"), ("--tim=Asia/Tokyo", "--d=dmy")])
def test_time_is_short_for_timezone_when_it_names_a_zone(tankfuse, tmp_path, options):
    (tmp_path / "a.csv").write_text("time,p1\n01/02/2026 09:00:00,42\n01/02/2026 09:00:05,42.1\n")
    tankfuse("replay", "a.csv", "--out", "b.csv", *options)
    assert (tmp_path / "b.csv").read_text().splitlines()[1].startswith("2026-02-01T00:00:00Z")


def test_time_names_a_column_that_is_called_as_a_zone_is(tankfuse, tmp_path):
    rows = [f"2026-02-01 10:00:0{n},2026-02-01 09:00:0{n},42.{n}\n" for n in range(3)]
    (tmp_path / "a.csv").write_text("local,UTC,p1\n" + "".join(rows))
    tankfuse("replay", "a.csv", "--out", "b.csv", "--time", "UTC")
    assert (tmp_path / "b.csv").read_text().splitlines()[1].startswith("2026-02-01T09:00:00Z")
