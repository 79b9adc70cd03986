"""Write a gateway's history as CSV."""

import argparse
import csv
from collections.abc import Iterator
from contextlib import closing
from datetime import UTC, datetime
from itertools import groupby
from math import inf
from pathlib import Path

from tankfuse_gateway.store.history import History, source_of
from tankfuse_host.errors import BadInput, Failure, shown
from tankfuse_host.files.output import as_text, refuse_overwrite, replacing
from tankfuse_host.state import DATABASE

COLUMNS = ("celsius", "sigma", "status", "seq", "ph", "orp", "test")
FAULT_CELL = 988.79  # what an open probe reads, so that a replay sees a fault too


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--state", type=Path, required=True, metavar="DIR", help="the gateway's state folder")
    parser.add_argument("--out", type=Path, required=True, metavar="FILE")
    parser.add_argument("--raw", action="store_true", help="the probes' own readings, as a trace for replay")
    for name, meaning in (("since", "from this time on"), ("until", "before this time")):
        parser.add_argument(f"--{name}", metavar="TIME", help=f"only what was measured {meaning}; UTC unless it says")


def run(args: argparse.Namespace) -> None:
    refuse_overwrite(args.out, args.state / DATABASE)
    span = moment_of("--since", args.since, -inf), moment_of("--until", args.until, inf)
    if span[0] >= span[1]:
        raise BadInput("--since: it is not before --until")
    with closing(History(args.state)) as history, replacing(args.out) as file:
        writer, count = csv.writer(file, lineterminator="\n"), -1
        for row in (_raw if args.raw else _fused)(history, span):
            writer.writerow(row)
            count += 1
    print(f"wrote {count} rows to {args.out}")


def moment_of(option: str, text: str | None, default: float) -> float:
    try:
        moment = datetime.fromisoformat(text.strip()) if text else None
    except ValueError:
        raise BadInput(f"{option}: {shown(text)} is not a time; write 2026-01-15 or 2026-01-15T06:00+01:00") from None
    return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp() if moment else default


def _fused(history: History, span: tuple[float, float]) -> Iterator[list[object]]:
    columns = list(dict.fromkeys([*COLUMNS, *history.fields_kept()]))
    yield ["time", "source", *columns]
    names = {topic: as_text(source) for topic in history.topics if (source := source_of(topic))}
    for topic, payload in history.by_time(list(names), *span):
        yield [payload["time"], names[topic], *(payload.get(column) for column in columns)]


def _raw(history: History, span: tuple[float, float]) -> Iterator[list[object]]:
    topics = sorted(topic for topic in history.topics if topic.split("/")[::2] == ["tanks", "probes"])
    if not topics:
        raise Failure("the history holds no probe readings; leave out --raw")
    yield ["time", *(as_text(source_of(topic) or "") for topic in topics)]
    for when, group in groupby(history.by_time(topics, *span), lambda item: item[1]["time"]):
        cells = {
            topic: FAULT_CELL if payload["status"] == "fault" else payload["reading"]
            for topic, payload in group
            if not payload.keys() & {"test", "maintenance", "undated"}
        }
        if cells:
            yield [when, *(cells.get(topic) for topic in topics)]
