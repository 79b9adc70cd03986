"""Control requests and state files as functions of bytes, each taken as far as a gateway takes it."""

import json
import os
import tempfile
from contextlib import closing
from pathlib import Path

from tankfuse_gateway.boundary import STRICT
from tankfuse_gateway.control import answer_to
from tankfuse_gateway.requests import handlers
from tankfuse_gateway.service import Gateway
from tankfuse_hil.bench.background import free_port
from tankfuse_hil.bench.site import write_site

MEMORY = "/dev/shm" if os.access("/dev/shm", os.W_OK) else None  # where a sync costs nothing


def _run(files: dict[str, bytes], requests: list[bytes]) -> None:
    os.environ[STRICT] = "1"
    with tempfile.TemporaryDirectory(dir=MEMORY) as name:
        tanks = {"t": {"probes": {"p": {"topic": "p"}}}}
        content = {"site": {"name": "s"}, "mqtt": {"url": f"mqtt://127.0.0.1:{free_port()}"}, "tanks": tanks}
        for file, data in files.items():
            Path(name, file).write_bytes(data)
        with closing(Gateway(write_site(Path(name), content), Path(name))) as gateway:
            gateway.refuse_reload("so that there is an alarm")
            for request in requests:
                json.dumps(answer_to(request, handlers(gateway.outputs, gateway.maintenance)), allow_nan=False)
            gateway.step(0)
            json.dumps([gateway.alarms.standing(), gateway.report()], ensure_ascii=False, allow_nan=False).encode()


def control_requests(data: bytes) -> None:
    """Each line is a datagram."""
    _run({}, data.split(b"\n", 3))


def state_file(name: str, data: bytes) -> None:
    _run(
        {name: data},
        [b'{"alarms":0,"ack":"all"}', b'{"maintain":["t"],"seconds":9,"extend":1}', b'{"calibration":"t/p"}'],
    )
