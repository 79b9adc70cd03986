"""A flash chip, as MicroPython's file systems use one, whose power can fail in the middle of a write."""

BLOCK = 512
COUNT, SIZE, ERASE = 4, 5, 6  # operations of `ioctl`


class Flash:
    """It takes `left` more bytes before the power is cut, or any number while that is negative."""

    def __init__(self, blocks: int) -> None:
        self.data, self.left = bytearray(b"\xff" * BLOCK * blocks), -1

    def readblocks(self, block: int, buffer: bytearray, offset: int = 0) -> None:
        at = block * BLOCK + offset
        buffer[:] = self.data[at : at + len(buffer)]

    def writeblocks(self, block: int, buffer: bytes, offset: int = 0) -> None:
        at, count = block * BLOCK + offset, len(buffer) if self.left < 0 else min(self.left, len(buffer))
        self.data[at : at + count] = buffer[:count]
        self.left -= count if self.left >= 0 else 0

    def ioctl(self, operation: int, block: int) -> int:
        if operation == ERASE and self.left:
            self.data[block * BLOCK : (block + 1) * BLOCK] = b"\xff" * BLOCK
        return {COUNT: len(self.data) // BLOCK, SIZE: BLOCK}.get(operation, 0)
