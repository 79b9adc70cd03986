"""Saves calibrations with their certificates, and prints them."""

import json
from pathlib import Path
from typing import Any

from tankfuse_deploy.calibration import record
from tankfuse_deploy.calibration.certificate import certificate
from tankfuse_deploy.calibration.fit import NAMES
from tankfuse_host.files.output import replacing

SUMMARY = (
    *("r0", "a", "b", "c", "gain", "offset", "max_error", "uncertainty", "rtd", "fitted", "range", "class", "rejected"),
    *("entered", "number", "serial", "date", "next_date", "tolerance", "as_found", "as_left"),
)
MOST_PRINTED = 40  # points


def save_with_certificate(content: dict[str, Any], records: Path) -> tuple[Path, dict[str, Any]]:
    """Saves a record and its certificate. Gives the record's path, and its content with its number."""
    path, numbered = record.save(records, content)
    with replacing(path.with_suffix(".html")) as file:
        file.write(certificate(numbered))
    return path, numbered


def publish(contents: dict[str, dict[str, Any]], records: Path, as_json: bool) -> None:
    results = {}
    for name in contents:
        path, content = save_with_certificate(contents[name], records)
        results[name] = {key: content[key] for key in SUMMARY if key in content} | {"record": str(path)}
        if not as_json:
            _print(content, path)
    if as_json:
        print(json.dumps({"probes": results}, indent=2))


def _print(content: dict[str, Any], path: Path) -> None:
    (low, high), is_curve, points = content["range"], "rtd" in content, content["points"]
    kind = f"{content['rtd']}, IEC 60751 class {content['class']}" if is_curve else "true = gain × reading + offset"
    print(f"{content['probe']}: {kind}, valid from {low:.1f} to {high:.1f} °C")
    kept = "entered" if content.get("entered") else "kept at IEC 60751" if is_curve else "kept: the span is under 5 °C"
    for label in NAMES if is_curve else ("gain  ", "offset"):
        key = label.strip()
        print(f"  {label:2} = {content[key.lower()]:<16.8g}{'fitted' if key in content['fitted'] else kept}")
    if points:
        key = "ohms" if is_curve else "reading"
        print(f"  reference °C{key:>14}  as found °C   as left °C")
        for point in points[:MOST_PRINTED]:
            print(f"  {point['reference']:12.3f}{point[key]:14.4f}{point['as_found']:+13.3f}{point['residual']:+13.3f}")
        if points[MOST_PRINTED:]:
            print(f"  and {len(points) - MOST_PRINTED} more, on the certificate")
        print(f"  against ±{content['tolerance']:g} °C: {content['as_found']} as found, {content['as_left']} as left")
    share = f"with ±{content['reference_uncertainty']:g} °C for the reference" if points else "as entered"
    print(f"  uncertainty ±{content['uncertainty']:.3f} °C (k = 2), {share}")
    print(f"  number {content['number']}, next due on {content['next_date']}")
    print(f"  record {path}\n  certificate {path.with_suffix('.html')}")
