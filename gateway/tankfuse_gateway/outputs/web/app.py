"""The dashboard's routes."""

import time

from flask import Flask, Response, jsonify
from prometheus_client import CONTENT_TYPE_LATEST

from tankfuse_gateway.outputs.bulletin import Bulletin
from tankfuse_gateway.outputs.web import metrics
from tankfuse_gateway.outputs.web.actions import add_actions
from tankfuse_gateway.outputs.web.field import add_field
from tankfuse_gateway.outputs.web.past import add_past
from tankfuse_gateway.outputs.web.view import snapshot
from tankfuse_host.charts import chart_library

STALLED_SECONDS = 10.0
POLICY = "default-src 'self'; img-src 'self' data:; frame-ancestors 'self'"


def create_app(bulletin: Bulletin) -> Flask:
    app = Flask(__name__)
    add_past(app, bulletin)
    add_field(app, bulletin)
    add_actions(app, bulletin)

    @app.get("/")
    def page() -> Response:
        return app.send_static_file("index.html")

    @app.get("/uplot.<any(js, css):kind>")
    def library(kind: str) -> Response:
        return Response(chart_library()[kind], mimetype="text/css" if kind == "css" else "text/javascript")

    @app.get("/api/state")
    def state() -> Response:
        return jsonify(snapshot(bulletin) | {"stalled": time.monotonic() - bulletin.stepped > STALLED_SECONDS})

    @app.get("/metrics")
    def prometheus() -> Response:
        return Response(metrics.render(snapshot(bulletin)), content_type=CONTENT_TYPE_LATEST)

    @app.get("/healthz")
    def health() -> tuple[Response, int]:
        report = bulletin.report()
        if time.monotonic() - bulletin.stepped > STALLED_SECONDS:
            return jsonify(report | {"status": "stalled"}), 503
        troubled = report["troubles"] or report["catching_up"]
        return jsonify(report | {"status": "degraded" if troubled else "ok"}), 200

    @app.after_request
    def restrict(response: Response) -> Response:
        response.headers["Content-Security-Policy"] = POLICY
        response.headers["X-Content-Type-Options"] = "nosniff"
        return response

    return app
