"""Sends a test notice to each service, for `tankfuse doctor --notify`."""

import time
from collections.abc import Iterator

from tankfuse_deploy.doctor.instruments import Finding
from tankfuse_gateway.outputs.notify.heartbeat import fetch_heartbeat
from tankfuse_gateway.outputs.notify.queue import Line
from tankfuse_gateway.outputs.notify.worker import NotificationWorker, read_urls
from tankfuse_host.errors import BadInput
from tankfuse_host.site.model import Site

WAIT_SECONDS = 30.0


def check_notify(site: Site) -> Iterator[Finding]:
    if site.notify is None:
        raise BadInput(f"{site.path}: it has no [notify], so there is nobody to send a notice to")
    urls = read_urls(site.notify.urls_file) if site.notify.urls_file else {}
    for url, number in urls.items():
        worker, deadline = NotificationWorker(url, f"line {number}", site.name), time.monotonic() + WAIT_SECONDS
        worker.send([Line("warning", "A test from tankfuse doctor. Nothing is wrong.", "test")])
        while worker.waiting() and not worker.outage.cause and time.monotonic() < deadline:
            time.sleep(0.05)
        worker.stop()
        trouble = worker.outage.cause or (f"no answer in {WAIT_SECONDS:g} s" if worker.waiting() else None)
        yield worker.outage.what, not trouble, trouble or "it has taken a test notice"
    if site.notify.heartbeat_file:
        trouble = fetch_heartbeat(site.notify.heartbeat_file)
        yield "heartbeat", not trouble, trouble or "it answers"
