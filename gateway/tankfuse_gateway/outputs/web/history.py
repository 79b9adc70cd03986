"""The routes that read the history."""

import csv
import io
import re
from collections.abc import Sequence
from contextlib import closing
from datetime import UTC, datetime, tzinfo
from math import isfinite
from typing import Any
from zoneinfo import ZoneInfo

import orjson
from flask import Flask, Response, abort, jsonify, request, send_file

from tankfuse_gateway.outputs.context import OutputContext
from tankfuse_gateway.store.history import EXTREMES, WHOLE_LOG, History, write_log
from tankfuse_host.errors import Failure
from tankfuse_host.figures import TANK, Field, Subject, subjects_of
from tankfuse_host.files.output import as_text
from tankfuse_host.files.times import iso
from tankfuse_host.words import in_degrees

LONGEST = 10 * 366 * 86400.0
TREND_SECONDS = 7200.0
LOG_LINES = 300
CSV_COLUMNS = ("low", "mean", "high", "sigma")


def as_file(text: io.StringIO, name: str, kind: str = "text/csv") -> Response:
    name = re.sub(r"[^\w.+-]+", "_", name)
    return send_file(io.BytesIO(text.getvalue().encode()), kind, as_attachment=True, download_name=name)


def _asked_zone() -> tzinfo | None:
    """The viewer's, if it is given and this machine knows it."""
    try:
        return ZoneInfo(request.args["zone"])
    except (KeyError, ValueError, OSError):
        return None


def asked_span(context: OutputContext) -> tuple[float, float]:
    until = request.args.get("until", context.journal.clock.wall(), float)
    seconds = request.args.get("seconds", 3600.0, float)
    if not (isfinite(until) and 0 <= until < 1e10 and 0 < seconds <= LONGEST):
        abort(400)
    return max(until - seconds, 0), until


def add_history(app: Flask, context: OutputContext) -> None:
    def asked_series() -> dict[str, Any]:
        """The tank's, then its probes' and analysers'; or one probe's alone."""
        tank, (since, until) = context.site.tanks.get(request.args.get("tank", "")) or abort(404), asked_span(context)
        subjects, only = list(subjects_of(tank)), request.args.get("only")
        drawn = [its for its in subjects if "temperature" in its.quantities and only in (None, its.name)]
        further = [(its, field) for its in subjects if only is None for field in its.fields if field.series is not None]
        series = read(drawn, since, until, request.args.get("step", 0, int), further)
        series["fields"] = [
            {"name": field.name, "source": its.source, "unit": field.unit, "values": values}
            for (its, field), values in zip(further, series["fields"], strict=True)
        ]
        extremes = {its["name"]: its["values"] for its in series["fields"] if its["name"] in EXTREMES}
        return series | extremes | {"names": [its.source for its in drawn], "since": since, "until": until}

    def read(
        drawn: list[Subject], since: float, until: float, step: int = 0, further: Sequence[tuple[Subject, Field]] = ()
    ) -> dict[str, Any]:
        topics, fields = [its.topic for its in drawn], [(its.topic, field.name) for its, field in further]
        with closing(History(context.state)) as history:
            unwritten = context.journal.store.unwritten_minutes()
            return history.series(topics, since, until, step, unwritten, fields, _asked_zone())

    @app.get("/api/trend")
    def trend() -> Response:
        """Time, °C and sigma, as the first release gave them."""
        tank, now = context.site.tanks.get(request.args.get("tank", "")) or abort(404), context.journal.clock.wall()
        series = read([Subject(TANK, tank)], now - TREND_SECONDS, now)
        (own,) = series["sources"]
        points = zip(series["times"], own["mean"], own["sigma"], strict=True)
        return jsonify([[at, mean, None if mean is None else sigma] for at, mean, sigma in points if sigma is not None])

    @app.get("/api/history")
    def history() -> Response:
        return Response(orjson.dumps(asked_series()), mimetype="application/json")

    @app.get("/api/history.csv")
    def download() -> Response:
        series, zone, text = asked_series(), _asked_zone(), io.StringIO()
        writer = csv.writer(text, lineterminator="\n")
        further = {(its["source"], its["name"]): its["values"] for its in series["fields"]}
        columns = list(dict.fromkeys(name for _, name in further))
        writer.writerow(["time", "source", "minimum", "mean", "maximum", "sigma", *columns])
        for at, time in enumerate(series["times"]):
            stamp = datetime.fromtimestamp(time, zone).isoformat() if zone else iso(time)
            for name, source in zip(series["names"], series["sources"], strict=True):
                more = [further[name, key][at] if (name, key) in further else None for key in columns]
                if any(value is not None for value in (source["mean"][at], *more)):
                    writer.writerow([stamp, as_text(name), *(source[key][at] for key in CSV_COLUMNS), *more])
        since, until = (datetime.fromtimestamp(series[end], zone or UTC) for end in ("since", "until"))
        return as_file(text, f"{request.args['tank']}_{since:%Y-%m-%dT%H%M}_to_{until:%Y-%m-%dT%H%M%z}.csv")

    @app.get("/api/calibrations")
    def calibrations() -> Response:
        entries = context.calibrations.book.entries
        return jsonify({name: entries.get(name, []) for name in context.site.sensors})

    @app.get("/api/log")
    def log() -> Response:
        with closing(History(context.state)) as history:
            events = history.events(LOG_LINES, request.args.get("under", ""), request.args.get("before", "~"))
        return jsonify([event | {"message": in_degrees(event["message"], context.site.degrees)} for event in events])

    @app.get("/api/log.csv")
    def whole_log() -> Response:
        with closing(History(context.state)) as history:
            write_log(history.events(WHOLE_LOG), text := io.StringIO())
        return as_file(text, "log.csv")

    @app.errorhandler(Failure)
    def unreadable(_: Failure) -> tuple[Response, int]:
        return jsonify(error="The history cannot be read; see the store's alarm."), 503
