"""The routes that give the report, and the advice on a probe."""

import io
from contextlib import closing
from dataclasses import asdict

from flask import Flask, Response, abort, jsonify, request

from tankfuse_gateway.outputs.context import OutputContext
from tankfuse_gateway.outputs.web.history import as_file, asked_span
from tankfuse_gateway.report.advice import advice_on, fresh_starts
from tankfuse_gateway.report.history import findings_of
from tankfuse_gateway.report.page import page_of
from tankfuse_gateway.store.history import History
from tankfuse_host.files.times import iso
from tankfuse_host.words import in_degrees


def add_report(app: Flask, context: OutputContext) -> None:
    @app.get("/api/report")
    def report() -> Response:
        """Of one tank, or of all. It is a download, since its scripts are inside it."""
        site, name, (since, until) = context.site, request.args.get("tank"), asked_span(context)
        tanks = list(site.tanks.values()) if name is None else [site.tanks.get(name) or abort(404)]
        page = page_of(findings_of(site, context.state, tanks, since, until))
        return as_file(
            io.StringIO(page), f"{name or site.name}_{iso(since)[:10]}_to_{iso(until)[:10]}.html", "text/html"
        )

    @app.get("/api/drift")
    def drift() -> Response:
        site = context.site
        tank = site.tanks.get(request.args.get("tank", "")) or abort(404)
        with closing(History(context.state)) as history:
            advice = advice_on(
                history, site, tank, context.journal.clock.wall(), fresh_starts(history, context.state, site)
            )
        probes = zip(tank.members, advice, strict=True)
        found = {probe.name: asdict(its) | {"reason": in_degrees(its.reason, site.degrees)} for probe, its in probes}
        return jsonify(tolerance=tank.tolerance, probes=found)
