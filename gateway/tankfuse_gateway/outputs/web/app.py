"""The dashboard's routes. All are GET, and none changes anything."""

import time
from importlib.util import find_spec
from pathlib import Path

from flask import Flask, Response, abort, jsonify, request, send_file
from prometheus_client import CONTENT_TYPE_LATEST

from tankfuse_gateway.outputs.bulletin import Bulletin
from tankfuse_gateway.outputs.web import metrics
from tankfuse_gateway.outputs.web.view import snapshot

STALLED_SECONDS = 10.0
TROUBLES = ("broker", "store", "clock", "denied", "catching_up", "plc")
POLICY = "default-src 'self'; style-src 'self' 'unsafe-inline'; img-src 'self' data:"  # Plotly styles inline


def create_app(bulletin: Bulletin) -> Flask:
    app = Flask(__name__)

    @app.get("/")
    def page() -> Response:
        return app.send_static_file("index.html")

    @app.get("/plotly.js")
    def chart_library() -> Response:
        spec = find_spec("plotly")  # found, not imported: the Python half is large and unused
        if spec is None or spec.origin is None:
            abort(404)
        return send_file(Path(spec.origin).parent / "package_data/plotly.min.js", max_age=86400)

    @app.get("/api/state")
    def state() -> Response:
        return jsonify(snapshot(bulletin))

    @app.get("/api/trend")
    def trend() -> Response:
        points = bulletin.trend(request.args.get("tank", ""))
        return abort(404) if points is None else jsonify(points)

    @app.get("/metrics")
    def prometheus() -> Response:
        return Response(metrics.render(snapshot(bulletin)), content_type=CONTENT_TYPE_LATEST)

    @app.get("/healthz")
    def health() -> tuple[Response, int]:
        report = bulletin.report()
        if time.monotonic() - bulletin.stepped > STALLED_SECONDS:
            return jsonify(report | {"status": "stalled"}), 503
        troubled = any(report[key] for key in TROUBLES) or any(report["ports"].values())
        return jsonify(report | {"status": "degraded" if troubled else "ok"}), 200

    @app.after_request
    def restrict(response: Response) -> Response:
        response.headers["Content-Security-Policy"] = POLICY
        response.headers["X-Content-Type-Options"] = "nosniff"
        return response

    return app
