"""What the gateway gives way on, against a server that answers only CONNECT."""

import socket
import threading
from contextlib import closing, suppress

import pytest

from tankfuse_gateway.broker.connection import Connection
from tankfuse_gateway.store.clock import Clock
from tankfuse_hil.bench.site import write_site
from tankfuse_hil.campaign.packets import CONNACK, short_packet


@pytest.fixture
def accepted_as(tmp_path, stack, until):
    """Gives the client id that gets a lasting connection from a broker that answers each id with that reason code."""

    def connect(answer):
        def serve():
            with suppress(OSError):
                while link := stack.enter_context(server.accept()[0]):
                    ids.append(link.recv(999)[15:].decode())
                    link.sendall(short_packet(CONNACK, bytes((0, answer(ids[-1]), 0))))

        server, ids = stack.enter_context(socket.create_server(("127.0.0.1", 0))), []
        stack.callback(server.shutdown, socket.SHUT_RDWR)
        threading.Thread(target=serve, daemon=True).start()
        content = {"site": {"name": "north mill"}, "mqtt": {"url": f"mqtt://127.0.0.1:{server.getsockname()[1]}"}}
        site = write_site(tmp_path, content | {"tanks": {"t": {"remote": "a/b"}}})
        with closing(Connection(site, "probes", Clock())) as connection:
            until(lambda: connection.step() or connection.online)
        return ids[-1]

    return connect


def test_a_broker_that_lists_an_earlier_releases_id_still_works(accepted_as):
    assert accepted_as(lambda name: 0 if "+" in name else 0x87) == "tankfuse-north mill+probes"


def test_a_broker_that_takes_only_the_ids_that_it_must_is_given_one(accepted_as):
    assert accepted_as(lambda name: 0 if name.isalnum() and len(name) <= 23 else 0x85).startswith("tankfuse")


def test_one_refusal_does_not_change_the_id_for_good(accepted_as):
    refusals = iter([0x87])
    assert accepted_as(lambda _: next(refusals, 0)) == "tankfuse-north mill--probes"
