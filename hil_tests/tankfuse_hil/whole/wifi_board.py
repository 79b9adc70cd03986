"""A node of up to four probes on Wi-Fi, as the gateway sees it: datagrams from a loopback address of its own."""

import os
import socket
import struct
from contextlib import suppress

from tankfuse_core.link import messages
from tankfuse_core.link.datagram import MAX_DATAGRAM, Endpoint
from tankfuse_core.link.mac import datagram_mac
from tankfuse_core.probe.reading import Reading, reading_fields
from tankfuse_hil.whole.sites import FURTHER_SELECTS, GATEWAY_ADDRESS, SITE_KEY
from tankfuse_host.site.keys import update_key

GATEWAY = socket.inet_aton(GATEWAY_ADDRESS)


class WifiBoard:
    def __init__(self, address: str, port: int) -> None:
        self._socket, self._port = socket.socket(socket.AF_INET, socket.SOCK_DGRAM | socket.SOCK_NONBLOCK), port
        self._socket.bind((address, port))
        mac = datagram_mac(update_key(SITE_KEY))
        self._endpoint = Endpoint(mac, socket.inet_aton(address), 1, os.urandom, self._transmit)

    def send(self, seq: int, readings: list[Reading | None]) -> None:
        with suppress(OSError):  # there are no more
            while True:
                self._endpoint.receive(GATEWAY, self._socket.recv(MAX_DATAGRAM))
        tail = b"".join(
            struct.pack(messages.CONVERTER_READING, select, *reading_fields(1, seq, reading)[2:6])
            for select, reading in zip(FURTHER_SELECTS, readings, strict=False)
            if reading
        )
        self._endpoint.next_turn()
        self._endpoint.send(GATEWAY, messages.encode(messages.READINGS, (1, seq), tail))

    def close(self) -> None:
        self._socket.close()

    def _transmit(self, peer: bytes, datagram: bytes) -> None:
        self._socket.sendto(datagram, (GATEWAY_ADDRESS, self._port))
