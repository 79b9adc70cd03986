"""A listening socket that is tried again while its port is taken, so that this does not stop the plant."""

import socket
import time

from tankfuse_host.outage import Outage

RETRY_SECONDS = 5.0


class Listener:
    def __init__(self, what: str, key: str, address: tuple[str, int] | None) -> None:
        self.outage, self.address, self.bound = Outage(what), address, ""
        self._key, self._retry = key, 0.0

    def open(self) -> socket.socket | None:
        """Gives the socket, once, when it has been possible to open it."""
        if self.address is None or self.bound or time.monotonic() < self._retry:
            return None
        (host, port), self._retry = self.address, time.monotonic() + RETRY_SECONDS
        try:
            listener = socket.create_server((host, port), family=socket.AF_INET6 if ":" in host else socket.AF_INET)
        except OSError as error:
            self.outage.down(f"cannot listen on {host}:{port} ({error.strerror}); change {self._key}")
            return None
        self.outage.up()
        self.bound = f"{f'[{host}]' if ':' in host else host}:{listener.getsockname()[1]}"
        return listener
