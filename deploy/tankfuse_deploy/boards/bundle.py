"""The files that go on a board."""

import json
import subprocess
import tempfile
from functools import cache
from hashlib import sha256
from importlib.machinery import PathFinder
from pathlib import Path

from tankfuse_deploy.boards.shrink import shrink
from tankfuse_host.errors import Failure
from tankfuse_host.site.keys import update_key
from tankfuse_host.site.model import Board, Site
from tankfuse_host.site.settings import board_settings

MAIN = "tankfuse_firmware/main.py"
NOT_MODULES = (MAIN, "tankfuse_core/plant/", "tankfuse_core/probe/one_wire")
PACKAGES = ("tankfuse_core", "tankfuse_firmware", "adafruit_bus_device")


def board_files(site: Site, board: Board, key: bytes | None = None, compiled: bool = True) -> dict[str, bytes]:
    """A board's files by path, with all the code, so that its role is only a setting. `key` is the site's."""
    code = firmware() if compiled else {name: source.read_bytes() for name, source in _sources().items()}
    settings = board_settings(site, board)
    files = code | {"manifest": manifest(code), "settings.json": settings, "slot": b""}
    files["links.json"] = json.dumps(json.loads(settings)["links"]).encode()
    main = (_installed(PACKAGES[1]).parent.parent / MAIN).read_bytes()
    return files | ({"update.key": update_key(key)} if key else {}) | {"main.py": main}


def manifest(code: dict[str, bytes]) -> bytes:
    """The firmware's manifest: its version, a digest of the rest; then each file's name, size and SHA-256."""
    lines = "".join(f"{name} {len(code[name])} {sha256(code[name]).hexdigest()}\n" for name in sorted(code))
    return f"{sha256(lines.encode()).hexdigest()[:8]}\n{lines}".encode()


def version_of(code: dict[str, bytes]) -> int:
    return int(manifest(code)[:8], 16)


def write_files(files: dict[str, bytes], folder: Path) -> None:
    for name, data in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(data)


def compile_module(source: str, name: str) -> bytes:
    """Compile a module without line numbers, to save heap. `name` is what a traceback will show."""
    import mpy_cross

    with tempfile.TemporaryDirectory() as folder:
        text, out = Path(folder) / "in.py", Path(folder) / "out.mpy"
        text.write_text(source, "utf-8")
        process = mpy_cross.run("-O3", "-s", name, "-o", str(out), str(text), stderr=subprocess.PIPE, text=True)
        errors = process.communicate()[1]
        if process.returncode:
            raise Failure(f"{name}: mpy-cross failed: {errors.strip()}")
        return out.read_bytes()


@cache
def firmware() -> dict[str, bytes]:
    return compile_files({})


def compile_files(extra: dict[str, str]) -> dict[str, bytes]:
    """The firmware, and any `extra` modules that use it, by path. Adafruit's files are compiled as they are."""
    texts = {name.removesuffix(".py").replace("/", "."): file.read_text("utf-8") for name, file in _sources().items()}
    ours = {name: text for name, text in texts.items() if name.startswith("tankfuse")} | extra
    theirs = {name: text for name, text in texts.items() if name not in ours}
    modules = theirs | shrink(ours, theirs.values())
    return {
        name.replace(".", "/") + ".mpy": compile_module(text, name.rpartition(".")[2]) for name, text in modules.items()
    }


def _sources() -> dict[str, Path]:
    bus = _installed("adafruit_bus_device").parent
    sources = {"adafruit_max31865.py": _installed("adafruit_max31865")}
    sources |= {f"{bus.name}/{name}": bus / name for name in ("__init__.py", "spi_device.py")}
    for package in PACKAGES[:2]:
        folder = _installed(package).parent
        sources |= {str(file.relative_to(folder.parent)): file for file in sorted(folder.rglob("*.py"))}
    return {name: file for name, file in sources.items() if not name.startswith(NOT_MODULES)}


def _installed(module: str) -> Path:
    """The file of an installed module, found without importing it, since it may need a board."""
    spec = PathFinder.find_spec(module)
    if spec is None or spec.origin is None:
        raise Failure(f"{module} is not installed; reinstall tankfuse")
    return Path(spec.origin)
