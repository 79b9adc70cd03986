"""Write a commented site file to start from."""

import argparse
from importlib.resources import files
from pathlib import Path

from tankfuse_host.errors import BadInput
from tankfuse_host.files.output import replacing


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("site", type=Path, nargs="?", default=Path("site.toml"), help="default: site.toml")


def run(args: argparse.Namespace) -> None:
    if args.site.exists():
        raise BadInput(f"{args.site}: already exists; give another name, or remove it first")
    with replacing(args.site) as file:
        file.write(files("tankfuse_host.site").joinpath("example.toml").read_text("utf-8"))
    print(f"wrote {args.site}; edit it, then run: tankfuse check {args.site}")
