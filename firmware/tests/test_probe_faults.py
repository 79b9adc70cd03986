"""The shipped firmware on MicroPython, against a MAX31865 at its registers, as seen over MQTT."""

import statistics

import pytest

from tankfuse_core.probe.rtd import Curve

PROBE = "tanks/t/probes/p1"


def probe_settings(**keys):
    return lambda content: content["tanks"]["t"]["probes"]["p1"].update(keys)


def test_every_wiring_fault_reaches_mqtt_in_words_and_never_as_a_temperature(make_plant):
    plant = make_plant().start()
    plant.run(100)
    for wiring, words in [
        ("unplugged", "MAX31865 does not answer"),
        ("miso high", "MAX31865 does not answer"),
        ("miso low", "MAX31865 does not answer"),
        ("open", "FORCE+ or FORCE- wire is broken"),
        ("shorted", "between the RTDIN+ and RTDIN- wires"),
        ("grounded", "shorted to ground"),
        ("over-voltage", "voltage"),
    ]:
        plant.converters["t/p1"].wiring = wiring
        before = len(plant.heard(PROBE))
        plant.run(200)
        during = plant.heard(PROBE)[before + 1 :]
        assert {(m["status"], m["celsius"], m["reading"]) for m in during} == {("fault", None, None)}
        assert words in during[-1]["detail"] and words in plant.alarms()["t/probes/p1/fault"]
        assert plant.last("tanks/t")["status"] == "degraded"
        plant.converters["t/p1"].wiring = "sound"
        plant.run(150)
        assert plant.last(PROBE)["status"] == "ok" and plant.alarms() == {}
    assert max(abs(m["celsius"] - 42) for m in plant.heard("tanks/t")) < 0.15


@pytest.mark.parametrize(("r0", "reference"), [(1000.0, 430.0), (100.0, 4300.0)])
def test_a_probe_on_the_wrong_reference_resistor_is_named(make_plant, r0, reference):
    plant = make_plant(probes=1)
    plant.converters["t/p1"].curve, plant.converters["t/p1"].reference = Curve(r0), reference
    plant.start().run(15)
    assert "probe and reference resistor do not match" in plant.last(PROBE)["detail"]
    assert (plant.last("tanks/t")["status"], plant.last("tanks/t")["celsius"]) == ("stale", None)


def test_a_fault_bit_latched_at_power_up_is_cleared(make_plant):
    plant = make_plant(probes=1)
    plant.converters["t/p1"].latched = 0xFC
    plant.start().run(15)
    assert {m["status"] for m in plant.heard(PROBE)} == {"ok"}


@pytest.mark.parametrize(("rtd", "wires", "celsius"), [("pt100", 2, -150.0), ("pt100", 4, 800.0), ("pt1000", 3, 42.0)])
def test_probe_type_leads_reference_and_pins_come_from_the_site_file(make_plant, rtd, wires, celsius):
    reference = 400 if rtd == "pt100" else 3900
    plant = make_plant(
        1, edit=probe_settings(rtd=rtd, wires=wires, lead_ohms=1.5, reference=reference, pins={"cs": 4, "tx": 27})
    )
    plant.start()
    converter = plant.converters["t/p1"]
    converter.ohms = converter.curve.ohms(celsius) + 1.5
    plant.bench.run(30)
    assert plant.last(PROBE)["reading"] == pytest.approx(celsius, abs=0.03)


def test_the_mains_filter_follows_the_site_file(make_plant):
    plant = make_plant(probes=1, edit=lambda content: content["site"].update(mains=60))
    plant.noise = 0.0
    plant.start().run(100)
    assert statistics.pstdev(m["reading"] for m in plant.heard(PROBE)) == 0
    plant.content["site"]["mains"] = 50  # the bench's mains stays at 60
    plant.reload()
    plant.run(200)
    assert statistics.pstdev(m["reading"] for m in plant.heard(PROBE)[-20:]) > 0.05


def test_a_noisy_probe_loses_weight_and_is_not_accused(make_plant):
    plant = make_plant().start()
    plant.run(300)
    for sample in range(100):
        plant.errors["t/p1"] = 1.5 * ((sample * 0.618) % 1 - 0.5)
        plant.run(5)
    assert max(abs(m["celsius"] - 42) for m in plant.heard("tanks/t")[-80:]) < 0.06
    assert plant.alarms() == {}


def test_a_corroded_terminal_is_an_offset_and_the_tank_stays_put(make_plant):
    plant = make_plant().start()
    plant.run(300)
    plant.errors["t/p1"] = 2.0
    plant.run(200)
    assert (plant.last(PROBE)["status"], plant.last(PROBE)["celsius"]) == ("offset", pytest.approx(44, abs=0.15))
    assert max(abs(m["celsius"] - 42) for m in plant.heard("tanks/t")[20:]) < 0.06
    assert "reads 4" in plant.alarms()["t/probes/p1/hot"]
