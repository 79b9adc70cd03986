"""Saves calibrations with their certificates, and prints them."""

import json
from pathlib import Path
from typing import Any

from tankfuse_deploy.calibration import record
from tankfuse_deploy.calibration.certificate import certificate
from tankfuse_deploy.calibration.fit import NAMES
from tankfuse_host.files.output import replacing

SUMMARY = ("r0", "a", "b", "c", "max_error", "uncertainty", "rtd", "fitted", "range", "class", "rejected", "entered")


def publish(contents: dict[str, dict[str, Any]], records: Path, as_json: bool) -> None:
    results = {}
    for name, content in contents.items():
        path = record.save(records, content)
        with replacing(path.with_suffix(".html")) as file:
            file.write(certificate(content))
        results[name] = {key: content[key] for key in SUMMARY if key in content} | {"record": str(path)}
        if not as_json:
            _print(content, path)
    if as_json:
        print(json.dumps({"probes": results}, indent=2))


def _print(content: dict[str, Any], path: Path) -> None:
    low, high = content["range"]
    kind = f"{content['rtd']}, IEC 60751 class {content['class']}"
    print(f"{content['probe']}: {kind}, valid from {low:.1f} to {high:.1f} °C")
    for label in NAMES:
        origin = (
            "entered" if content.get("entered") else "fitted" if label in content["fitted"] else "kept at IEC 60751"
        )
        print(f"  {label:2} = {content[label.lower()]:<16.8g}{origin}")
    if content["points"]:
        print("  reference °C          ohms  residual °C")
    for point in content["points"]:
        print(f"  {point['reference']:12.3f}{point['ohms']:14.4f}{point['residual']:+13.3f}")
    share = (
        "as entered" if content.get("entered") else f"with ±{content['reference_uncertainty']:g} °C for the reference"
    )
    print(f"  uncertainty ±{content['uncertainty']:.3f} °C (k = 2), {share}")
    print(f"  record {path}\n  certificate {path.with_suffix('.html')}")
