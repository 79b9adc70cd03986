"""Compile a board's files into a folder."""

import argparse
from pathlib import Path

from tankfuse_deploy.boards.bundle import board_files, write_files
from tankfuse_host.errors import BadInput
from tankfuse_host.site.keys import site_key
from tankfuse_host.site.load import find_board, load_site


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("site", type=Path)
    parser.add_argument("board", help="TANK/BOARD, TANK/PROBE or TANK/head")
    parser.add_argument("--out", type=Path, required=True, metavar="DIR")


def run(args: argparse.Namespace) -> None:
    site = load_site(args.site)
    board = find_board(site, args.board)
    if args.out.exists() and not args.out.is_dir():
        raise BadInput(f"{args.out}: is a file; --out names a folder")
    files = board_files(site, board, site_key(site))
    write_files(files, args.out)
    print(f"wrote {len(files)} files, {sum(map(len, files.values())) // 1000} kB, for {board.name} to {args.out}")
