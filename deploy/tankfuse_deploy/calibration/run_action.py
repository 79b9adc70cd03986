"""Guide a bath calibration, saving each point as it is taken."""

import argparse
import logging
import sys
import time
from contextlib import ExitStack, closing, suppress
from datetime import datetime
from pathlib import Path

from tankfuse_deploy.calibration.bath import NEAR_TARGET, Bath, SteadyCriteria
from tankfuse_deploy.calibration.holders import holder_of
from tankfuse_deploy.calibration.options import add_probes, at_least, chosen_probes, open_clients
from tankfuse_deploy.calibration.points import Point
from tankfuse_deploy.calibration.points_file import RESUME_DAYS, read_points, write_points
from tankfuse_deploy.calibration.readers import ProbeReaders
from tankfuse_deploy.calibration.thermometer import Thermometer
from tankfuse_deploy.service.out_of_service import out_of_service
from tankfuse_host.errors import BadInput, Failure
from tankfuse_host.files.numbers import parse_number
from tankfuse_host.files.table import Options
from tankfuse_host.files.times import iso
from tankfuse_host.site.load import load_site
from tankfuse_host.site.model import Channel, Probe, Site

log = logging.getLogger("tankfuse")


def temperatures(text: str) -> list[float]:
    return [float(part) for part in text.split(",")]


def configure(parser: argparse.ArgumentParser) -> None:
    add_probes(parser)
    parser.add_argument("--points", type=Path, default=Path("points.csv"), metavar="FILE", help="default: points.csv")
    parser.add_argument("--at", type=temperatures, metavar="20,30,...", help="the bath's temperatures; default: ask")
    parser.add_argument("--thermometer", metavar="PORT", help="read the reference from this SCPI instrument")
    parser.add_argument("--baud", type=int, default=9600, help="the thermometer's (default: 9600)")
    parser.add_argument("--query", default="READ?", help="what asks it for a temperature (default: READ?)")
    parser.add_argument("--samples", type=at_least(5), default=60, help="readings that must be steady (default: 60)")
    parser.add_argument("--interval", type=at_least(0), default=1.0, help="seconds between readings (default: 1)")
    parser.add_argument(
        "--timeout", type=at_least(1), default=7200.0, help="seconds to wait for a point (default: 7200)"
    )


def run(args: argparse.Namespace) -> None:
    site = load_site(args.site)
    sensors, points = _for_the_bath(site, args), _resume(args.points)
    with ExitStack() as stack:
        client, ledger = open_clients(site, args)
        stack.callback(client.close)
        thermometer = None
        if args.thermometer:
            thermometer = stack.enter_context(closing(Thermometer(args.thermometer, args.baud, args.query)))
        readers = ProbeReaders(site, sensors, client, ledger, stack)
        bath = Bath(list(sensors), readers, thermometer, SteadyCriteria(int(args.samples), args.interval, args.timeout))
        log.info("calibrating %s", ", ".join(sensors))
        stack.enter_context(out_of_service(site, ledger.state, [sensor.target for sensor in sensors.values()]))
        earlier = {name: list(points.get(name, ())) for name in sensors}
        for target in args.at or iter(_another_point, False):
            if args.at:
                if all(any(_is_for(p.reference, target, args.at) for p in earlier[name]) for name in sensors):
                    continue
                log.info("bring the bath to %g °C", target)
            values, celsius = bath.steady_point(
                target if args.at else None, _allowed_distance(target, args.at) if args.at else 0.0
            )
            reference = celsius if thermometer else _typed_reference(celsius)
            bath.correct(celsius, reference)
            for name, sensor in sensors.items():
                seen = None
                with suppress(Failure):  # the point is good without it
                    seen = holder_of(name, sensor, client, ledger).shows(values[name])
                point = Point(
                    reference, values[name], 0, iso(round(time.time())), name in readers.unasked, seen, sensor.serial
                )
                points.setdefault(name, []).append(point)
            write_points(args.points, points)
            taken = (f"{name} {value:.3f} {'°C' if name in readers.unasked else 'Ω'}" for name, value in values.items())
            print(f"saved {reference:.3f} °C: " + ", ".join(taken), flush=True)
    if points:
        print(f"next: tankfuse calibrate fit {args.points} --site {args.site}")


def _for_the_bath(site: Site, args: argparse.Namespace) -> dict[str, Channel]:
    """The probes to put in the bath. A tank or site with probes on boards stands for those alone."""
    chosen = chosen_probes(site, args.probes, args.usb)
    if not any(isinstance(sensor, Probe) and name not in args.probes for name, sensor in chosen.items()):
        return chosen
    if left := [name for name, sensor in chosen.items() if not isinstance(sensor, Probe) and name not in args.probes]:
        log.info("not calibrating %s; name them to include them", ", ".join(left))
    return {name: sensor for name, sensor in chosen.items() if name not in left}


def _allowed_distance(target: float, targets: list[float]) -> float:
    """How far from a target the bath may be, and still be nearer to it than to any other."""
    return min([NEAR_TARGET, *(abs(other - target) / 2 for other in targets if other != target)])


def _is_for(reference: float, target: float, targets: list[float]) -> bool:
    return abs(reference - target) < _allowed_distance(target, targets)


def _resume(path: Path) -> dict[str, list[Point]]:
    if not path.exists():
        if not path.absolute().parent.is_dir():
            raise BadInput(f"{path}: its folder does not exist")
        return {}
    points = read_points(path, Options())
    taken = [point for some in points.values() for point in some]
    with suppress(ValueError):
        if time.time() - max(datetime.fromisoformat(point.time).timestamp() for point in taken) < RESUME_DAYS * 86400:
            done = sorted({round(point.reference, 1) for point in taken})
            log.info("resuming %s, which has points at %s °C", path, ", ".join(map(str, done)))
            return points
    raise BadInput(f"{path}: not from a run in the last {RESUME_DAYS} days; name a new file with --points")


def _ask(prompt: str) -> str | None:
    print(prompt, end="", file=sys.stderr, flush=True)
    line = sys.stdin.readline()
    return line.strip() if line else None


def _another_point() -> bool:
    answer = _ask("Set the bath and press Enter, or type q to finish: ")
    return answer is not None and not answer.lower().startswith("q")


def _typed_reference(expected: float) -> float:
    doubted = None
    while (answer := _ask(f"Steady near {expected:.1f} °C. What does the reference read? ")) is not None:
        with suppress(ValueError):
            if (value := parse_number(answer)) is not None:
                if abs(value - expected) <= NEAR_TARGET or value == doubted:
                    return value
                doubted = value
                log.warning("that is far from the probes; type it again if it is right")
                continue
        log.warning("type a temperature in °C, such as 40.02")
    raise Failure("no reference was typed; the points so far are saved")
