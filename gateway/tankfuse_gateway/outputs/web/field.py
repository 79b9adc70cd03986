"""The route that gives a tank's field, for its picture."""

from dataclasses import asdict

from flask import Flask, Response, abort, jsonify, request

from tankfuse_gateway.outputs.context import OutputContext


def add_field(app: Flask, context: OutputContext) -> None:
    @app.get("/api/field")
    def field() -> Response:
        """`celsius` is a row of `angles` for each of `heights`, and is empty while the tank has no figure."""
        from tankfuse_gateway.fusion.field.kriging import field_of  # only now, as numpy is slow to load

        tank = context.site.tanks.get(request.args.get("tank", ""))
        if not (tank and tank.places and tank.depth):
            abort(404)
        live, probes, used = context.live("tanks/" + tank.name), [], []
        for name, place, figure in ((c.name, c.place, live[c.group][c.name]) for c in tank.channels if c.place):
            celsius = figure["celsius"] if figure.get("reading") is None else figure["reading"]
            probes.append(
                asdict(place)
                | {"name": name, "celsius": celsius, "used": figure["status"] == "ok", "dry": figure["status"] == "dry"}
            )
            if figure["status"] == "ok" and celsius is not None:
                used.append((place, celsius))
        level = live.get("level")
        picture = {"depth": tank.depth, "level": level, "probes": probes, "heights": [], "angles": [], "celsius": []}
        if used and live["coldest"] is not None:
            model, values = field_of(used, tank.depth, level and max(round(level, 1), 0.1))
            picture |= {
                "heights": model.heights.tolist(),
                "angles": model.angles.tolist(),
                "celsius": values.round(3).tolist(),
            }
        return jsonify(picture)
