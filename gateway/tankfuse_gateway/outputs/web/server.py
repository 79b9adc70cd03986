"""Runs the dashboard's web server in a thread."""

import logging
import time
from threading import Thread
from typing import Any

from tankfuse_gateway.outputs.bulletin import Bulletin
from tankfuse_gateway.part import Part
from tankfuse_host.outage import Outage
from tankfuse_host.site.model import Site

log = logging.getLogger("tankfuse")
RETRY_SECONDS = 5.0


class Dashboard(Part):
    """A port that is taken is retried, and does not stop the plant."""

    def __init__(self, site: Site, bulletin: Bulletin) -> None:
        self.url: str | None = None
        self._bulletin = bulletin
        self._address: tuple[str, int] | None = None
        self._server: Any = None
        self._sockets: dict[int, Any] = {}
        self._thread = Thread()
        self._outage = Outage("dashboard")
        self._retry = 0.0

    def configure(self, site: Site) -> None:
        if site.web != self._address:
            self.close()
            self._address, self._retry = site.web, 0.0

    def step(self, now: float) -> None:
        if self._address and self._server is None and time.monotonic() >= self._retry:
            self._retry = time.monotonic() + RETRY_SECONDS
            self._start(*self._address)

    def close(self) -> None:
        server, self._server, self.url = self._server, None, None
        if server:
            from waitress.wasyncore import close_all

            server.task_dispatcher.shutdown(timeout=1)
            server.trigger.pull_trigger(lambda: close_all(self._sockets))  # in the server's own thread
            self._thread.join(2)

    def _start(self, host: str, port: int) -> None:
        import socket

        from waitress import create_server

        from tankfuse_gateway.outputs.web.app import create_app

        logging.getLogger("waitress").setLevel(logging.ERROR)
        try:
            listener = socket.create_server((host, port), family=socket.AF_INET6 if ":" in host else socket.AF_INET)
        except OSError as error:
            self._outage.down(f"cannot listen on {host}:{port} ({error.strerror}); change web.listen")
            return
        self._sockets = {}
        self._server = create_server(
            create_app(self._bulletin), self._sockets, sockets=[listener], max_request_body_size=1
        )
        self._thread = Thread(target=self._server.run, daemon=True)
        self._thread.start()
        self._outage.up()
        self.url = f"http://{f'[{host}]' if ':' in host else host}:{listener.getsockname()[1]}/"
        log.info("dashboard: %s", self.url)
