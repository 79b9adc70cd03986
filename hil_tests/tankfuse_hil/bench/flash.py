"""A bench board's flash, as the host sees it: a mapping from each file's path to its bytes.

Write to it only while the board is off or about to be restarted, since a mounted littlefs remembers what is free.
"""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path

from littlefs import LittleFS, LittleFSError

from tankfuse_deploy.boards.bundle import write_files
from tankfuse_hil.onboard.flash import ESP32_BLOCK, ESP32_BLOCKS


class FlashImage(Mapping[str, bytes]):
    """A littlefs image in the file `path`, of the size that MicroPython's ESP32 port gives a 4 MB board."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self._save(self._device(format_it=True))

    def __getitem__(self, name: str) -> bytes:
        device = self._device()  # which must outlive the file
        try:
            with device.open(name, "rb") as file:
                return file.read()
        except (LittleFSError, OSError):
            raise KeyError(name) from None

    def __iter__(self) -> Iterator[str]:
        return (f"{folder}/{name}".lstrip("/") for folder, _, names in self._device().walk("/") for name in names)

    def __len__(self) -> int:
        return sum(1 for _ in self)

    def write(self, files: Mapping[str, bytes]) -> None:
        with self._changing() as device:
            for name, data in files.items():
                if "/" in name:
                    device.makedirs(name.rpartition("/")[0], exist_ok=True)
                with device.open(name, "wb") as file:
                    file.write(data)

    def remove(self, *names: str) -> None:
        """Remove files, or folders with all that is in them."""
        with self._changing() as device:
            for name in names:
                device.remove(name, recursive=True)

    @contextmanager
    def _changing(self) -> Iterator[LittleFS]:
        yield (device := self._device())
        self._save(device)

    def _device(self, format_it: bool = False) -> LittleFS:
        device = LittleFS(mount=False, block_size=ESP32_BLOCK, block_count=ESP32_BLOCKS, read_size=32, prog_size=32)
        if format_it:
            device.format()
        else:
            device.context.buffer = bytearray(self.path.read_bytes())
            device.mount()
        return device

    def _save(self, device: LittleFS) -> None:
        self.path.touch()
        with self.path.open("r+b") as file:  # in place, since a board may have it open
            file.write(device.context.buffer)


class FlashFolder:
    """An ordinary folder, for firmware that runs on CPython, which cannot mount littlefs."""

    def __init__(self, path: Path) -> None:
        self.path = path
        path.mkdir()

    def write(self, files: Mapping[str, bytes]) -> None:
        write_files(dict(files), self.path)
