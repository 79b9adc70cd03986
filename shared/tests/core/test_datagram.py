"""The Wi-Fi link's datagrams, between two ends with no sockets."""

import hmac
from itertools import count

from hypothesis import given
from hypothesis import strategies as st

from tankfuse_core.link.datagram import Endpoint
from tankfuse_core.link.mac import Mac, datagram_mac, open_password, seal_password

A, B, C = b"\n\0\0\1", b"\n\0\0\2", b"\n\0\0\3"
KEY = bytes(range(32))


class Network:
    def __init__(self):
        self.flying, self.seen, self.delivered, self.ends, self._nonces = [], [], [], {}, count(1)
        for address in (A, B, C):
            self.start(address)

    def start(self, address, key=KEY):
        def transmit(peer, datagram):
            self.flying.append((address, peer, datagram))
            self.seen.append(self.flying[-1])

        def draw(size):
            return next(self._nonces).to_bytes(size, "big")

        self.ends[address] = Endpoint(datagram_mac(key), address, address[3], draw, transmit)

    def send(self, sender, receiver, *messages):
        self.ends[sender].next_turn()
        for message in messages:
            self.ends[sender].send(receiver, message)

    def settle(self):
        while self.flying:
            sender, receiver, datagram = self.flying.pop(0)
            if found := self.ends[receiver].receive(sender, datagram):
                self.delivered.append(found[1])


@given(st.binary(max_size=64), st.binary())
def test_the_mac_is_hmac_sha256(key, data):
    assert Mac(key).digest(data) == hmac.digest(key, data, "sha256")


def test_version_1_of_a_datagram():
    network = Network()
    network.send(A, B, b"hi")
    network.settle()
    body = bytes.fromhex("01 01000000 0000000000000002 01000000 0000000000000001 00000000") + b"hi"
    key = hmac.digest(KEY, b"tankfuse datagram", "sha256")
    assert network.seen[-1] == (A, B, body + hmac.digest(key, A + B + body, "sha256")[:16])


def test_version_1_of_a_sealed_password():
    padded = b"password".ljust(64, b"\0")
    salt = hmac.digest(KEY, b"tankfuse password salt" + padded, "sha256")[:8]
    mask = b"".join(hmac.digest(KEY, b"tankfuse password mask" + salt + half, "sha256") for half in (b"1", b"2"))
    sealed = salt + bytes(a ^ b for a, b in zip(padded, mask, strict=True))
    assert (seal_password(KEY, b"password"), open_password(KEY, sealed)) == (sealed, b"password")


def test_after_either_end_restarts_the_latest_messages_arrive_and_older_ones_do_not():
    network = Network()
    network.send(A, B, b"first")
    network.settle()
    network.send(A, B, b"lost")
    network.flying.clear()
    for restarted in (B, A):
        network.start(restarted)
        network.send(A, B, b"x", b"y")
        network.settle()
    assert network.delivered == [b"first", b"x", b"y", b"x", b"y"]


def test_a_datagram_that_is_changed_redirected_or_of_another_site_is_counted_and_not_delivered():
    network = Network()
    for sender, receiver in ((A, B), (C, B), (B, A)):
        network.send(sender, receiver, b"hello")
        network.settle()
    network.send(A, B, b"42")
    datagram = network.flying.pop()[2]
    changed = [datagram[:at] + bytes([datagram[at] ^ 1]) + datagram[at + 1 :] for at in range(len(datagram))]
    network.flying += [(A, B, bad) for bad in (*changed, datagram[:-1], b"")] + [(C, B, datagram), (B, A, datagram)]
    network.start(C, key=bytes(32))
    network.send(C, B, b"90")
    network.settle()
    assert network.delivered == [b"hello"] * 3
    assert (network.ends[B].rejected, network.ends[A].rejected) == (len(changed) + 4, 1)


@given(st.lists(st.tuples(st.sampled_from(["send", "restart", "replay", "lose", "settle"]), st.integers(0, 99))))
def test_a_replay_delivers_nothing_and_the_link_recovers_from_anything(steps):
    network, numbers = Network(), count()
    for step, choice in steps:
        sender, receiver = (A, B) if choice % 2 else (B, A)
        if step == "send":
            network.send(sender, receiver, b"%d" % next(numbers))
        elif step == "restart":
            network.start(sender)
        elif step == "lose" and network.flying:
            network.seen.remove(network.flying.pop(choice % len(network.flying)))
        else:
            network.settle()
        if step == "replay" and network.seen:
            sender, receiver, datagram = network.seen[choice % len(network.seen)]
            assert network.ends[receiver].receive(sender, datagram) is None
    network.settle()
    for sender, receiver in [(A, B), (B, A)] * 2:
        network.send(sender, receiver, b"%d" % (last := next(numbers)))
        network.settle()
    assert network.delivered[-2:] == [b"%d" % (last - 1), b"%d" % last]
