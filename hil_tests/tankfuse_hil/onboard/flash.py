"""Flash chips, as the block devices that MicroPython's littlefs is mounted on."""

BLOCK = 512
ESP32_BLOCK, ESP32_BLOCKS = 4096, 512  # the file system's 2 MB of a 4 MB board
COUNT, SIZE, ERASE = 4, 5, 6  # operations of `ioctl`


class FileFlash:
    """An ESP32's flash, kept in a file of the host. `reads` counts the reads, which are what make littlefs slow."""

    def __init__(self, path: str) -> None:
        self._file, self._erased = open(path, "r+b", 0), b"\xff" * (ESP32_BLOCK // 8)
        self.reads = 0

    def readblocks(self, block: int, buffer: bytearray, offset: int = 0) -> None:
        self.reads += 1
        self._file.seek(block * ESP32_BLOCK + offset)
        self._file.readinto(buffer)

    def writeblocks(self, block: int, buffer: bytes, offset: int = 0) -> None:
        self._file.seek(block * ESP32_BLOCK + offset)
        self._file.write(buffer)

    def ioctl(self, operation: int, block: int) -> int:
        if operation == ERASE:
            for offset in range(0, ESP32_BLOCK, len(self._erased)):
                self.writeblocks(block, self._erased, offset)
        return ESP32_BLOCKS if operation == COUNT else ESP32_BLOCK if operation == SIZE else 0


class Flash:
    """A small flash in memory, whose power is cut after `left` more bytes, or never while that is negative."""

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
