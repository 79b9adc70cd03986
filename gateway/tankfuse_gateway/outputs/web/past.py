"""The routes that read the history."""

import csv
import io
from contextlib import closing
from math import isfinite
from typing import Any

import orjson
from flask import Flask, Response, abort, jsonify, request

from tankfuse_gateway.outputs.bulletin import Bulletin
from tankfuse_gateway.store.history import WHOLE_LOG, History, source_of, write_log
from tankfuse_gateway.tanks.calibration_book import CalibrationBook
from tankfuse_host.errors import Failure
from tankfuse_host.files.output import as_text
from tankfuse_host.files.times import iso

LONGEST = 10 * 366 * 86400.0
TREND_SECONDS = 7200.0
LOG_LINES = 300
CSV_COLUMNS = ("low", "mean", "high", "sigma")


def _as_file(text: io.StringIO, name: str) -> Response:
    return Response(
        text.getvalue(), mimetype="text/csv", headers={"Content-Disposition": f"attachment; filename={name}"}
    )


def add_past(app: Flask, bulletin: Bulletin) -> None:
    def asked_series() -> dict[str, Any]:
        """The tank's, then its probes' and analysers'; or one probe's alone."""
        tank = bulletin.site.tanks.get(request.args.get("tank", "")) or abort(404)
        until = request.args.get("until", bulletin.journal.clock.wall(), float)
        seconds = request.args.get("seconds", 3600.0, float)
        if not (isfinite(until) and 0 <= until < 1e10 and 0 < seconds <= LONGEST):
            abort(400)
        topics = [f"tanks/{tank.name}", *(f"tanks/{tank.name}/probes/{probe.name}" for probe in tank.members)]
        topics += [f"tanks/{tank.name}/analysers/{a.name}" for a in tank.analysers if "temperature" in a.loops]
        only = request.args.get("only")
        topics = topics if only is None else [topic for topic in topics if topic.split("/")[3:] == [only][: len(only)]]
        series = read(
            topics, max(until - seconds, 0), until, request.args.get("step", 0, int), bool(tank.places) and not only
        )
        return series | {"names": [source_of(topic) for topic in topics]}

    def read(topics: list[str], since: float, until: float, step: int = 0, extremes: bool = False) -> dict[str, Any]:
        with closing(History(bulletin.state)) as history:
            return history.series(topics, since, until, step, bulletin.journal.store.unwritten_minutes(), extremes)

    @app.get("/api/trend")
    def trend() -> Response:
        """Time, °C and sigma, as the first release gave them."""
        tank, now = bulletin.site.tanks.get(request.args.get("tank", "")) or abort(404), bulletin.journal.clock.wall()
        series = read([f"tanks/{tank.name}"], now - TREND_SECONDS, now)
        (own,) = series["sources"]
        points = zip(series["times"], own["mean"], own["sigma"], strict=True)
        return jsonify([[at, mean, None if mean is None else sigma] for at, mean, sigma in points if sigma is not None])

    @app.get("/api/history")
    def history() -> Response:
        return Response(orjson.dumps(asked_series()), mimetype="application/json")

    @app.get("/api/history.csv")
    def download() -> Response:
        series, text = asked_series(), io.StringIO()
        writer = csv.writer(text, lineterminator="\n")
        extremes = [key for key in ("coldest", "hottest") if key in series]
        writer.writerow(["time", "source", "minimum", "mean", "maximum", "sigma", *extremes])
        for at, time in enumerate(series["times"]):
            for name, source in zip(series["names"], series["sources"], strict=True):
                if source["mean"][at] is not None:
                    zones = [None if "/" in name else series[key][at] for key in extremes]
                    writer.writerow([iso(time), as_text(name), *(source[key][at] for key in CSV_COLUMNS), *zones])
        return _as_file(text, "tank.csv")

    @app.get("/api/calibrations")
    def calibrations() -> Response:
        entries = CalibrationBook(bulletin.state).entries
        return jsonify({name: entries.get(name, []) for name in bulletin.site.sensors})

    @app.get("/api/log")
    def log() -> Response:
        with closing(History(bulletin.state)) as history:
            return jsonify(history.events(LOG_LINES, request.args.get("under", ""), request.args.get("before", "~")))

    @app.get("/api/log.csv")
    def whole_log() -> Response:
        with closing(History(bulletin.state)) as history:
            write_log(history.events(WHOLE_LOG), text := io.StringIO())
        return _as_file(text, "log.csv")

    @app.errorhandler(Failure)
    def unreadable(_: Failure) -> tuple[Response, int]:
        return jsonify(error="The history cannot be read; see the store's alarm."), 503
