"""Runs the dashboard's web server in a thread."""

import logging
import socket
from threading import Thread
from typing import Any

from tankfuse_gateway.outputs.context import OutputContext
from tankfuse_gateway.outputs.listener import Listener
from tankfuse_gateway.part import Part, Trouble
from tankfuse_host.site.model import Site

log = logging.getLogger("tankfuse")
MOST_BODY_BYTES = 1 << 19  # "Acknowledge all" names each alarm, and a large site can have thousands


class Dashboard(Part):
    def __init__(self, site: Site, context: OutputContext) -> None:
        self.url: str | None = None
        self._context = context
        self._listener = Listener("dashboard", "web.listen", None)
        self._proxy: str | None = None
        self._server: Any = None
        self._sockets: dict[int, Any] = {}
        self._thread = Thread()

    def configure(self, site: Site) -> None:
        if (site.web, site.web_proxy) != (self._listener.address, self._proxy):
            self.close()
            self._proxy = site.web_proxy
            self._listener = Listener("dashboard", "web.listen", site.web)

    def step(self, now: float) -> None:
        if listener := self._listener.open():
            self._start(listener)

    def troubles(self) -> list[Trouble]:
        return self._listener.outage.troubles()

    def close(self) -> None:
        server, self._server, self.url = self._server, None, None
        if server:
            from waitress.wasyncore import close_all

            server.task_dispatcher.shutdown(timeout=1)
            server.trigger.pull_trigger(lambda: close_all(self._sockets))  # in the server's own thread
            self._thread.join(2)

    def _start(self, listener: socket.socket) -> None:
        from waitress import create_server

        from tankfuse_gateway.outputs.web.app import create_app

        logging.getLogger("waitress").setLevel(logging.ERROR)
        self._sockets = {}
        options: dict[str, Any] = {"sockets": [listener], "max_request_body_size": MOST_BODY_BYTES}
        if self._proxy:
            options |= {"trusted_proxy": self._proxy, "trusted_proxy_headers": "x-forwarded-for x-forwarded-proto"}
        self._server = create_server(create_app(self._context), self._sockets, **options)
        self._thread = Thread(target=self._server.run, daemon=True)
        self._thread.start()
        self.url = f"http://{self._listener.bound}/"
        log.info("dashboard: %s", self.url)
