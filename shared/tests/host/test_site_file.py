from contextlib import suppress
from importlib.resources import files

import pytest
from hypothesis import given
from hypothesis import strategies as st

from tankfuse_hil.bench.site import bench_site, write_site
from tankfuse_host.errors import BadInput
from tankfuse_host.site.capacity import boards_carried
from tankfuse_host.site.load import load_site
from tankfuse_host.site.settings import board_settings

# Version 1 of the format. Every later release must read this.
SITE = """\
[site]
name = "Behälter"
period = 5

[mqtt]
url = "mqtt://127.0.0.1:1883"

[radio]
port = "/dev/ttyUSB0"

[tanks.tank1]
setpoint = 42.0   # °C
alarm = { low = 38.0, high = 45.0 }
head = { radio = "0013A20041000010" }

[tanks.tank1.probes.p1]
radio = "0013A20041000011"
rtd = "pt1000"
wires = 3

[tanks.tank1.analysers.p53]
modbus = "rtu:///dev/ttyUSB1?baud=19200&parity=E"
unit = 1
module = "waveshare-8ch"
temperature = { channel = 1, range = [0.0, 100.0] }
ph = { channel = 2, range = [0.0, 14.0] }
"""


@pytest.fixture
def load(tmp_path):
    def read(data):
        (tmp_path / "site.toml").write_bytes(data if isinstance(data, bytes) else data.encode())
        return load_site(tmp_path / "site.toml")

    return read


def test_a_board_gets_version_1_of_its_settings(load):
    site = load(SITE)
    assert board_settings(site, site.boards["tank1/p1"]) == (
        b'{"version":1,"role":"node","period_ms":5000,"links":[{"to":"radio","uart":2,"tx":17,"rx":16,"baud":38400}],'
        b'"probe":{"rtd":"pt1000","wires":3,"mains":50,"reference":4300.0,"lead":0.0,"sck":18,"mosi":23,"miso":19,"cs":5},'
        b'"head":"0013a20041000010"}'
    )
    bus = site.tanks["tank1"].analysers[0].bus
    assert (bus.place, bus.baud, bus.parity) == ("/dev/ttyUSB1", 19200, "E")


@pytest.mark.parametrize(
    "saved",
    [
        *(SITE.encode(encoding) for encoding in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252")),
        SITE.replace("\n", "\r\n"),
        SITE.replace("\n", "\r"),
        SITE.replace(" = ", "\xa0= "),
        SITE.replace('"pt1000"', '" PT-1000 "').replace("[mqtt]", "[MQTT]").replace("period = 5", 'Period = "5,0"'),
        SITE.replace("0013A20041000011", "00 13 a2 00 41 00 00 11").replace("ä", "a\u0308"),
    ],
    ids=range(10),
)
def test_the_site_is_the_same_however_it_was_saved(load, saved):
    assert load(saved) == load(SITE)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (
            '"pt1000"',
            '"pt10000"',
            'tanks.tank1.probes.p1.rtd: "pt10000" is not a probe type; use "pt100" or "pt1000" (line 18)',
        ),
        ("setpoint", "setpiont", 'tanks.tank1.setpiont: unknown key; did you mean "setpoint"? (line 12)'),
        ("period = 5", "period = nan", "site.period: "),
        ("period = 5", "period = true", "is not a number"),
        ("period = 5", "period = 0", "use 0.5 to 3600"),
        ("period = 5", "period =", "line 3"),
        ("low = 38.0", "low = 50", "not below the high limit"),
        ("41000011", "41000010", "already used by tank1/head"),
        ("41000011", "4100", "not an XBee address"),
        ("Behälter", "a/#", "cannot be a name"),
        ("mqtt://", "http://", "is not a broker"),
        ("mqtt://", "mqtt://me:secret@", "keep the login out"),
        ("channel = 2", "channel = 9", "use 1 to 8"),
        ("parity=E", "parity=X", "not a Modbus address"),
        ("wires = 3", "reference = 430", "does not suit a pt1000"),
        ("wires = 3", "pins = { cs = 34 }", "GPIO 34"),
        ("wires = 3", "pins = { cs = 18 }", "also sck"),
        ('[radio]\nport = "/dev/ttyUSB0"', "", "the gateway needs one"),
        ("[site]", "version = 2\n[site]", "upgrade"),
        ("[site]", "#" * (3 << 20), "at most 2 MB"),
        ("[site]", "a = " + "[" * 9999, "nested too deeply"),
        ("[site]", "".join(f"[tanks.t{n}]\n" for n in range(1001)) + "[site]", "limit of 1000"),
    ],
    ids=lambda value: value[:20],
)
def test_a_mistake_is_named_with_its_place(load, old, new, message):
    with pytest.raises(BadInput) as caught:
        load(SITE.replace(old, new))
    assert "site.toml: " in str(caught.value) and message in str(caught.value) and "secret" not in str(caught.value)


def test_an_unknown_code_page_is_not_guessed(load):
    with pytest.raises(BadInput, match=r"line 2: .*save the file as UTF-8"):
        load(SITE.replace("Behälter", "Завод").encode("cp1251"))
    assert load((SITE.replace("ä", "a") + "# Завод").encode("cp1251")).name == "Behalter"


VALUES = [
    "",
    '""',
    "0",
    "-1",
    "1e999",
    "9" * 400,
    "true",
    "[]",
    "[1]",
    '["a", 2]',
    "{}",
    "{ a = 1 }",
    '"\\u0000"',
    "1979-05-27",
    '"["',
    '"tcp://[:"',
]


@given(
    st.integers(0, SITE.count("\n") - 1), st.sampled_from(VALUES) | st.text(max_size=8).map(repr), st.binary(max_size=3)
)
def test_any_edit_gives_a_site_or_a_message(tmp_path, number, value, noise):
    lines = SITE.splitlines()
    lines[number] = lines[number].partition("=")[0].strip("[]") + "=" + value
    for data in ("\n".join(lines).encode(), SITE.encode()[: 17 * number] + noise + SITE.encode()[17 * number + 2 :]):
        (tmp_path / "site.toml").write_bytes(data)
        with suppress(BadInput):
            site = load_site(tmp_path / "site.toml")
            assert all(len(board_settings(site, board)) < 2048 for board in site.boards.values())


def test_init_writes_a_site_that_checks_and_never_overwrites(tankfuse, tmp_path):
    tankfuse("init")
    assert "tankfuse radio site.toml tank1/head" in tankfuse("check", "site.toml").stderr
    assert "already exists" in tankfuse("init", status=2).stderr
    assert (tmp_path / "site.toml").read_text() == files("tankfuse_host.site").joinpath("example.toml").read_text()
    assert (
        tankfuse("check", "absent.toml", status=2).stderr == "absent.toml: cannot read it: No such file or directory\n"
    )


def test_check_warns_past_the_networks_capacity(tankfuse, tmp_path):
    assert (boards_carried(5, 2), boards_carried(5, 1)) == (20, 41)
    nodes = "".join(f'[tanks.tank1.probes.q{n}]\nradio = "0013A2004200000{n}"\n' for n in range(4))
    for period, warned in ((5, False), (1, True)):
        (tmp_path / "site.toml").write_text(SITE.replace("period = 5", f"period = {period}") + nodes)
        assert ("one ZigBee network carries" in tankfuse("check", "site.toml").stderr) == warned


@pytest.mark.parametrize(("probes", "period", "warned"), [(16, 0.5, True), (16, 0.6, False), (3, 0.5, False)])
def test_check_warns_of_a_head_that_may_not_finish_its_round(tankfuse, tmp_path, probes, period, warned):
    write_site(tmp_path, bench_site(tmp_path, {"t": [f"p{n}" for n in range(probes)]}, "localhost", period))
    assert ("t/head may take 0.48 s" in tankfuse("check", "site.toml").stderr) == warned


@pytest.mark.parametrize(
    ("pins", "words"),
    [
        (["", ""], "GPIO 5 is the chip select of p0; .* cs = 21 .*line 8"),
        (["cs = 19"], "GPIO 19 is the head's miso"),
        (["cs = 26"], "GPIO 26 is the head's wire_rx"),
        (["cs = 34"], "input only"),
        (["sck = 4"], "sck"),
        ([f"cs = {pin}" for pin in (5, 16, 17, 21, 22)], "4 probes at most"),
    ],
)
def test_converters_on_a_head_need_chip_selects_of_their_own(tmp_path, pins, words):
    text = '[site]\nname = "s"\n[mqtt]\nurl = "mqtt://localhost"\n[tanks.t]\nhead = { port = "/dev/ttyUSB0" }\n'
    lines = [f"probes.p{n} = {{ on_head = true, pins = {{ {pin} }} }}\n" for n, pin in enumerate(pins)]
    (tmp_path / "site.toml").write_text(text + "".join(lines))
    with pytest.raises(BadInput, match=words):
        load_site(tmp_path / "site.toml")


def test_a_pin_that_is_read_at_reset_is_only_a_warning(tankfuse, tmp_path):
    (tmp_path / "site.toml").write_text(
        '[site]\nname = "s"\n[mqtt]\nurl = "mqtt://localhost"\n'
        '[tanks.t.probes]\np = { port = "/dev/ttyUSB0", pins = { miso = 12 } }\n'
    )
    assert "warning: t/p: pins.miso: an ESP32 reads GPIO 12 at reset" in tankfuse("check", "site.toml").stderr
