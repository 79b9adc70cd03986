"""Closes the loop: a simulated PLC holds a simulated tank at 42 °C while one of its three probes fails."""

import os
import tempfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing
from pathlib import Path
from random import Random
from statistics import fmean, median

import numpy as np
from matplotlib.figure import Figure
from pymodbus.client import ModbusTcpClient

from tankfuse._methods.heat import SOURCE_NOISE, TEMPERATURE_NOISE
from tankfuse_gateway.outputs.plc.output import Plc
from tankfuse_hil.bench.bench import Bench
from tankfuse_hil.bench.brokers import EmbeddedBroker
from tankfuse_hil.bench.site import bench_site, write_site
from tankfuse_hil.benchmarks import Result
from tankfuse_hil.physics import SimulatedProbe

PERIOD, ROWS, ONSET, SETPOINT = 5.0, 2160, 540, 42.0
SEEDS = range(3)
HEAT, COOLING, VALVE_SECONDS = 2e-3, 4e-3, 30.0  # °C a second from the bacteria, and through the open valve
SOURCE_SECONDS = 1800.0  # for which a change in their heat lasts
GAIN, INTEGRAL_SECONDS = 1.2, 600.0  # of the PI controller: the valve's travel for each °C
FAULTS: dict[str, Callable[[float, float, float], float]] = {  # from the reading, that at the onset, and hours since
    "sticks": lambda now, then, hours: then,
    "drifts": lambda now, then, hours: now + hours,
    "catches the wind": lambda now, then, hours: now - 2.5 * min(hours / 0.1, 1.0),
}
Feed = Callable[[list[float]], float | None]
PLAIN: dict[str, Feed] = {"one probe": lambda readings: readings[0], "mean": fmean, "median": median}


def control(fault: str, feed: Feed, seed: int) -> list[float]:
    """The true temperature, by the heat model of Yang 2020 with a cooling valve added."""
    random = Random(seed)
    offsets = random.sample([-0.05, 0.0, 0.05], 3)
    probes = [
        SimulatedProbe(Random(random.random()), 0.05, offset, lag=random.uniform(10, 60), eddy=0.04)
        for offset in offsets
    ]
    celsius, source, then, truth = SETPOINT, HEAT, 0.0, []
    valve = demand = integral = HEAT / COOLING
    for row in range(ROWS):
        readings = [probe.read(celsius, PERIOD) for probe in probes]
        then = readings[0] if row <= ONSET else then
        if row > ONSET:
            readings[0] = FAULTS[fault](readings[0], then, (row - ONSET) * PERIOD / 3600)
        if (fed := feed(readings)) is not None:  # otherwise the valve stays where it is
            integral = min(max(integral + GAIN * (fed - SETPOINT) * PERIOD / INTEGRAL_SECONDS, 0.0), 1.0)
            demand = min(max(integral + GAIN * (fed - SETPOINT), 0.0), 1.0)
        valve += (demand - valve) * PERIOD / VALVE_SECONDS
        source += (HEAT - source) * PERIOD / SOURCE_SECONDS + random.gauss(0, (SOURCE_NOISE * PERIOD) ** 0.5)
        celsius += (source - COOLING * valve) * PERIOD + random.gauss(0, (TEMPERATURE_NOISE * PERIOD) ** 0.5)
        truth.append(celsius)
    return truth


def through_tankfuse(stack: ExitStack) -> Feed:
    """Readings go through the firmware, the radio and the gateway, and are read back from the registers."""
    folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
    content = bench_site(folder, {"t": ["a", "b", "c"]}, stack.enter_context(closing(EmbeddedBroker())).address)
    content["plc"], content["tanks"]["t"]["slot"] = {"listen": "127.0.0.1:0"}, 1
    bench = stack.enter_context(closing(Bench(write_site(folder, content), folder)))
    port = int(bench.start_gateway().part(Plc).listener.bound.split(":")[1])
    plc = stack.enter_context(ModbusTcpClient("127.0.0.1", port=port))
    bench.power_on()
    bench.run(PERIOD / 2)
    beats = [-1]

    def feed(readings: list[float]) -> float | None:
        for name, celsius in zip("abc", readings, strict=True):
            bench.converters["t/" + name].set_celsius(celsius)
        bench.run(PERIOD)
        words = plc.read_input_registers(100, count=8).registers
        alive, beats[0] = words[6] != beats[0], words[6]
        return plc.convert_from_registers(words[:2], plc.DATATYPE.FLOAT32) if alive and words[4] < 2 else None

    return feed


def measure() -> Iterator[Result]:
    figure = Figure(figsize=(11, 3.2), layout="constrained")
    for axes, fault in zip(figure.subplots(1, len(FAULTS), sharey=True), FAULTS, strict=True):
        runs = {name: [control(fault, feed, seed) for seed in SEEDS] for name, feed in PLAIN.items()}
        runs["tankfuse"] = []
        for seed in SEEDS:
            with ExitStack() as stack:
                runs["tankfuse"].append(control(fault, through_tankfuse(stack), seed))
        away = {name: np.abs(np.array(truths)[:, ONSET:] - SETPOINT) for name, truths in runs.items()}
        rms = {name: float(np.sqrt(np.mean(errors**2))) for name, errors in away.items()}
        figures = "; ".join(f"{name} {rms[name]:.3f} RMS, {errors.max():.2f} at worst" for name, errors in away.items())
        yield Result(
            f"°C from 42 while a probe {fault}", figures, "ours the least", min(rms, key=rms.__getitem__) == "tankfuse"
        )
        for (name, truths), colour in zip(runs.items(), ("#d55e00", "#e69f00", "#56b4e9", "k"), strict=True):
            axes.plot(np.arange(ROWS) * PERIOD / 3600, truths[0], color=colour, linewidth=1.1, label=name)
        axes.axvline(ONSET * PERIOD / 3600, color="0.7", linestyle=":")
        axes.set(title=f"A probe {fault}", xlabel="hours, simulated", ylim=(40.8, 43.2))
    figure.axes[0].set_ylabel("true °C")
    figure.axes[0].legend(title="The PLC is fed", fontsize="small", frameon=False)
    os.makedirs("reports", exist_ok=True)
    figure.savefig("reports/loop.png", dpi=90)
