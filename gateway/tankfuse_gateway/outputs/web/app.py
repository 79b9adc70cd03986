"""The dashboard's routes."""

import time

from flask import Flask, Response, jsonify
from prometheus_client import CONTENT_TYPE_LATEST

from tankfuse_gateway.outputs.context import OutputContext
from tankfuse_gateway.outputs.web import metrics
from tankfuse_gateway.outputs.web.actions import add_actions
from tankfuse_gateway.outputs.web.field import add_field
from tankfuse_gateway.outputs.web.history import add_history
from tankfuse_gateway.outputs.web.report import add_report
from tankfuse_gateway.outputs.web.view import snapshot
from tankfuse_host.charts import chart_library

STALLED_SECONDS = 10.0
POLICY = "default-src 'self'; img-src 'self' data:; frame-ancestors 'self'"


def create_app(context: OutputContext) -> Flask:
    app = Flask(__name__)
    add_history(app, context)
    add_report(app, context)
    add_field(app, context)
    add_actions(app, context)

    @app.get("/")
    def page() -> Response:
        return app.send_static_file("index.html")

    @app.get("/uplot.<any(js, css):kind>")
    def library(kind: str) -> Response:
        return Response(chart_library()[kind], mimetype="text/css" if kind == "css" else "text/javascript")

    @app.get("/api/state")
    def state() -> Response:
        return jsonify(snapshot(context) | {"stalled": time.monotonic() - context.stepped > STALLED_SECONDS})

    @app.get("/metrics")
    def prometheus() -> Response:
        return Response(metrics.render(context), content_type=CONTENT_TYPE_LATEST)

    @app.get("/healthz")
    def health() -> tuple[Response, int]:
        report = context.report()
        if time.monotonic() - context.stepped > STALLED_SECONDS:
            return jsonify(report | {"status": "stalled"}), 503
        troubled = report["troubles"] or report["catching_up"]
        return jsonify(report | {"status": "degraded" if troubled else "ok"}), 200

    @app.after_request
    def restrict(response: Response) -> Response:
        response.headers["Content-Security-Policy"] = POLICY
        response.headers["X-Content-Type-Options"] = "nosniff"
        return response

    return app
