import argparse
import json
from contextlib import closing, suppress
from threading import Thread

from hypothesis import given, settings
from hypothesis import strategies as st

from tankfuse_deploy.calibration import record, verify_action
from tankfuse_deploy.calibration.thermometer import Thermometer
from tankfuse_gateway.store.outbox import Store
from tankfuse_hil.bench.pty import Pty, readable
from tankfuse_host.errors import BadInput, Failure
from tankfuse_host.site.model import Retention

RECORD = {
    "version": 1,
    "probe": "p",
    "rtd": "pt100",
    "date": "2026-01-15",
    "r0": 100,
    "a": 3.9e-3,
    "b": 0,
    "c": 0,
    "uncertainty": 0,
}


@given(st.sampled_from(list(RECORD)), st.none() | st.floats() | st.integers() | st.text(max_size=10) | st.just([]))
def test_any_record_is_usable_or_refused(tmp_path, key, value):
    (tmp_path / "r.json").write_text(json.dumps(RECORD | {key: value}))
    with suppress(BadInput):
        assert 95 < record.load(tmp_path / "r.json").fields[0] < 105


@given(
    st.lists(
        st.lists(st.sampled_from(["2026-01-15 08:00", "1/2/26", "t", "t/p", "42", "", "1e308", "x"]), max_size=4).map(
            ",".join
        )
    )
)
def test_any_hand_readings_give_a_verdict_or_a_message(tmp_path, rows):
    if not (tmp_path / "tankfuse.db").exists():
        with closing(Store(tmp_path, Retention(1, 1, 1))) as store:
            store.add("tanks/t/probes/p", "2026-01-15T08:00:00Z", {"celsius": 42.0, "reading": 42.0, "status": "ok"})
    (tmp_path / "h.csv").write_text("\n".join(["time,probe,reference", *["2026-01-15 08:00,t,42"] * 3, *rows]))
    with suppress(BadInput):
        verify_action.configure(parser := argparse.ArgumentParser())
        given = [f"{tmp_path}/h.csv", f"--state={tmp_path}", f"--records={tmp_path}/records"]
        assert verify_action.run(parser.parse_args(given)) in (0, 1)


def thermometer_says(answer):
    with closing(Pty()) as pty, closing(Thermometer(pty.path, 9600, "READ?")) as thermometer:
        instrument = Thread(target=lambda: readable([pty.master], 10) and pty.write(answer))
        instrument.start()
        try:
            return thermometer.read()
        finally:
            instrument.join()


def test_thermometers_answer_in_many_ways():
    answers = [b"+4.200000E+01\n", b"READ?\r\n42.000 C\r\n", b"107.6,F,1\r", b"315.15 K\n"]
    assert [thermometer_says(answer) for answer in answers] == [42.0] * 4


@settings(max_examples=40)
@given(st.binary(max_size=8) | st.sampled_from([b".9E37", b"e999", b",", b"OL"]))
def test_any_answer_from_a_thermometer_is_a_temperature_or_a_message(junk):
    with suppress(Failure):
        assert abs(thermometer_says(b"9" + junk + b"\n")) <= 1e4
