"""What stands round the gateway, on the loopback address: a broker, Modbus units, and a service that takes notices."""

import json
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from typing import Any

from tankfuse_hil.bench.brokers import Mosquitto
from tankfuse_hil.bench.input_module import InputModules
from tankfuse_hil.whole.sites import MOST_SENSORS


class Inbox(ThreadingHTTPServer):
    """Takes Apprise's json:// notices. `lines` has theirs, by the path that they were sent to."""

    def __init__(self) -> None:
        super().__init__(("127.0.0.1", 0), _Notice)
        self.lines: dict[str, list[str]] = {}
        threading.Thread(target=self.serve_forever, args=(0.05,), daemon=True).start()


class _Notice(BaseHTTPRequestHandler):
    server: Inbox

    def do_POST(self) -> None:
        notice = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
        self.server.lines.setdefault(self.path.strip("/"), []).extend(notice["message"].splitlines())
        self.send_response(200)
        self.end_headers()

    def log_message(self, format: str, *args: Any) -> None:
        pass


class Servers:
    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.broker, self.inbox = Mosquitto(folder), Inbox()
        self.modules = InputModules(tuple(range(1, MOST_SENSORS + 1)))

    def close(self) -> None:
        self.broker.close()
        self.modules.close()
        self.inbox.shutdown()
        self.inbox.server_close()
