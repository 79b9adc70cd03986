"""The only routes that change anything."""

import hmac
from collections.abc import Callable
from functools import partial

from flask import Flask, Response, abort, jsonify, request

from tankfuse_gateway.alarms.lifecycle import SHELVED
from tankfuse_gateway.alarms.remarks import Remark
from tankfuse_gateway.outputs.context import OutputContext
from tankfuse_gateway.outputs.web.auth import Locked, SessionAuth
from tankfuse_host.errors import BadInput, Failure
from tankfuse_host.outage import Outage

COOKIE = "tankfuse"


def add_actions(app: Flask, context: OutputContext) -> None:
    auth, outage = SessionAuth(), Outage("dashboard password")

    def token() -> str | None:
        return auth.token_of(context.site.web_password, request.cookies.get(COOKIE, ""))

    def asked(key: str) -> object:
        """Only JSON is taken, which another site's form cannot send."""
        if context.site.web_password is None:
            abort(403)
        body = request.get_json()
        return body.get(key) if isinstance(body, dict) else abort(400)

    @app.get("/api/session")
    def session() -> Response:
        return jsonify(possible=context.site.web_password is not None, token=token())

    @app.post("/api/login")
    def login() -> tuple[Response, int]:
        try:
            entry = auth.enter(context.site.web_password, str(asked("password")), request.remote_addr or "")
        except Locked:
            return jsonify(error="Too many wrong passwords. Try again in five minutes."), 429
        except BadInput as error:
            outage.down(str(error))
            return jsonify(error="The gateway cannot use its password file. Its log says why."), 503
        outage.up()
        if entry is None:
            return jsonify(error="That is not the password."), 403
        response = jsonify(token=entry[1])
        response.set_cookie(COOKIE, entry[0], httponly=True, samesite="Strict", secure=request.is_secure)
        return response, 200

    @app.post("/api/logout")
    def logout() -> Response:
        request.get_json()  # which another site's form cannot send
        auth.leave(request.cookies.get(COOKIE, ""))
        response = jsonify({})
        response.delete_cookie(COOKIE)
        return response

    def asked_seconds(key: str) -> float | None:
        seconds = asked(key)
        return seconds if isinstance(seconds, int | float | None) else abort(400)

    def act(deed: Callable[[Remark], None]) -> tuple[Response, int]:
        name, note, expected = asked("name"), asked("note"), token()
        if not expected or not hmac.compare_digest(expected.encode(), request.headers.get("X-CSRF-Token", "").encode()):
            return jsonify(error="Sign in first."), 403
        if isinstance(name, str) and name.isspace():
            return jsonify(error="Give your name."), 400
        try:
            context.in_loop(partial(deed, Remark.checked(name or "dashboard", note)))
        except Failure as error:
            return jsonify(error=str(error)), 400
        except TimeoutError:
            return jsonify(error="The gateway is not responding."), 503
        return jsonify({}), 200

    def acknowledge_seen(seen: dict[str, object], remark: Remark) -> None:
        unshelved = (alarm for alarm in context.alarms.standing() if alarm["state"] != SHELVED)
        context.alarms.acknowledge([its["key"] for its in unshelved if seen.get(its["key"]) == its["since"]], remark)

    @app.post("/api/alarms")
    def on_alarm() -> tuple[Response, int]:
        """`seen` narrows `all` to the alarms that a person saw: it has each one's `since`, by its key."""
        key, seconds, seen, alarms = str(asked("key")), asked_seconds("shelve"), asked("seen"), context.alarms
        if seen is not None:
            return act(partial(acknowledge_seen, seen)) if isinstance(seen, dict) else abort(400)
        return act(partial(alarms.acknowledge, [key]) if seconds is None else partial(alarms.shelve, key, seconds))

    @app.post("/api/maintain")
    def on_target() -> tuple[Response, int]:
        """With no `seconds`, the target has been replaced."""
        targets, seconds, actions = [str(asked("target"))], asked_seconds("seconds"), context.actions
        return act(
            partial(actions.replace, targets) if seconds is None else partial(actions.maintain, targets, seconds)
        )
