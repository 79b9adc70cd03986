"""Write a commented site file to start from."""

import argparse
import json
from importlib.resources import files
from pathlib import Path

from tankfuse_host.errors import BadInput, shown
from tankfuse_host.files.output import replacing
from tankfuse_host.site.section import name_trouble, plain_name


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("site", type=Path, nargs="?", default=Path("site.toml"), help="default: site.toml")
    parser.add_argument("--name", default="biox", help="of the site; no two gateways on a broker may share it")
    layout = parser.add_mutually_exclusive_group()
    layout.add_argument("--one-board", action="store_true", help="a tank on one ESP32 and a cable, with no radios")
    layout.add_argument("--wifi", action="store_true", help="a tank of nine probes, on three boards and Wi-Fi")


def run(args: argparse.Namespace) -> None:
    if args.site.exists():
        raise BadInput(f"{args.site}: already exists; give another name, or remove it first")
    if trouble := name_trouble(name := plain_name(args.name)):
        raise BadInput(f"--name: {shown(args.name)} {trouble}")
    template = "one_board.toml" if args.one_board else "nine_on_wifi.toml" if args.wifi else "example.toml"
    example = files("tankfuse_host.site").joinpath(template).read_text("utf-8")
    with replacing(args.site) as file:
        file.write(example.replace('"biox"', json.dumps(name, ensure_ascii=False), 1))
    print(f"wrote {args.site} for the site {name}; edit it, then run: tankfuse check {args.site}")
