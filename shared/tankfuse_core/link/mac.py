"""HMAC-SHA-256 (RFC 2104), which MicroPython lacks, and the Wi-Fi link's uses of the key that a board holds."""

from hashlib import sha256

BLOCK = 64
SALT, LONGEST_PASSWORD = 8, 64  # bytes


class Mac:
    """HMAC-SHA-256 under one key of up to 64 bytes."""

    def __init__(self, key: bytes) -> None:
        key = key + bytes(BLOCK - len(key))
        self._inner, self._outer = bytes([byte ^ 0x36 for byte in key]), bytes([byte ^ 0x5C for byte in key])

    def digest(self, data: bytes) -> bytes:
        return sha256(self._outer + sha256(self._inner + data).digest()).digest()


def datagram_mac(board_key: bytes) -> Mac:
    return Mac(Mac(board_key).digest(b"tankfuse datagram"))


def seal_password(board_key: bytes, password: bytes) -> bytes:
    """Encrypt the Wi-Fi password for a board's settings, which travel in the clear.

    It is padded, and masked with a stream that starts from its own MAC. So the same password always gives the same
    settings, and two that differ share no mask.
    """
    padded = password + bytes(LONGEST_PASSWORD - len(password))
    salt = Mac(board_key).digest(b"tankfuse password salt" + padded)[:SALT]
    return salt + _masked(board_key, salt, padded)


def open_password(board_key: bytes, sealed: bytes) -> bytes:
    return _masked(board_key, sealed[:SALT], sealed[SALT:]).rstrip(b"\0")


def _masked(board_key: bytes, salt: bytes, data: bytes) -> bytes:
    mac, label = Mac(board_key), b"tankfuse password mask" + salt
    return bytes([byte ^ mask for byte, mask in zip(data, mac.digest(label + b"1") + mac.digest(label + b"2"))])
