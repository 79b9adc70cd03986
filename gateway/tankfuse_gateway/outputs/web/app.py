"""The dashboard's routes. All are GET, and none changes anything."""

import time
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING

from flask import Flask, Response, abort, jsonify, request, send_file
from prometheus_client import CONTENT_TYPE_LATEST

from tankfuse_gateway.outputs.web import metrics
from tankfuse_gateway.outputs.web.view import snapshot

if TYPE_CHECKING:
    from tankfuse_gateway.service import Gateway

STALLED_SECONDS = 10.0
POLICY = "default-src 'self'; style-src 'self' 'unsafe-inline'; img-src 'self' data:"  # Plotly styles inline


def create_app(gateway: "Gateway") -> Flask:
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
        return jsonify(snapshot(gateway))

    @app.get("/api/trend")
    def trend() -> Response:
        tank = gateway.plant.tanks.get(request.args.get("tank", ""))
        return jsonify(tank.trend.points()) if tank else abort(404)

    @app.get("/metrics")
    def prometheus() -> Response:
        return Response(metrics.render(snapshot(gateway)), content_type=CONTENT_TYPE_LATEST)

    @app.get("/healthz")
    def health() -> tuple[Response, int]:
        report = gateway.report()
        if time.monotonic() - gateway.stepped > STALLED_SECONDS:
            return jsonify(report | {"status": "stalled"}), 503
        troubled = report["broker"] or report["store"] or any(report["ports"].values())
        return jsonify(report | {"status": "degraded" if troubled else "ok"}), 200

    @app.after_request
    def restrict(response: Response) -> Response:
        response.headers["Content-Security-Policy"] = POLICY
        response.headers["X-Content-Type-Options"] = "nosniff"
        return response

    return app
