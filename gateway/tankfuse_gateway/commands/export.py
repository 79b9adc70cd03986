"""Write a gateway's history as CSV."""

import argparse
import csv
from collections.abc import Iterator
from contextlib import closing
from itertools import groupby
from pathlib import Path

from tankfuse_gateway.store.history import History, source_of
from tankfuse_host.errors import Failure
from tankfuse_host.files.output import as_text, refuse_overwrite, replacing
from tankfuse_host.state import DATABASE

COLUMNS = ("celsius", "sigma", "status", "seq", "ph", "orp", "test")
FAULT_CELL = 988.79  # what an open probe reads, so that a replay sees a fault too


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--state", type=Path, required=True, metavar="DIR", help="the gateway's state folder")
    parser.add_argument("--out", type=Path, required=True, metavar="FILE")
    parser.add_argument("--raw", action="store_true", help="the probes' own readings, as a trace for replay")


def run(args: argparse.Namespace) -> None:
    refuse_overwrite(args.out, args.state / DATABASE)
    with closing(History(args.state)) as history, replacing(args.out) as file:
        writer, count = csv.writer(file, lineterminator="\n"), -1
        for row in _raw(history) if args.raw else _fused(history):
            writer.writerow(row)
            count += 1
    print(f"wrote {count} rows to {args.out}")


def _fused(history: History) -> Iterator[list[object]]:
    yield ["time", "source", *COLUMNS]
    names = {topic: as_text(source) for topic in history.topics if (source := source_of(topic))}
    for topic, payload in history.messages(list(names), by_time=True):
        yield [payload["time"], names[topic], *(payload.get(column) for column in COLUMNS)]


def _raw(history: History) -> Iterator[list[object]]:
    topics = sorted(topic for topic in history.topics if topic.split("/")[::2] == ["tanks", "probes"])
    if not topics:
        raise Failure("the history holds no probe readings; leave out --raw")
    yield ["time", *(as_text(source_of(topic) or "") for topic in topics)]
    for when, group in groupby(history.messages(topics, by_time=True), lambda item: item[1]["time"]):
        cells = {
            topic: FAULT_CELL if payload["status"] == "fault" else payload["reading"]
            for topic, payload in group
            if not payload.get("test")
        }
        if cells:
            yield [when, *(cells.get(topic) for topic in topics)]
