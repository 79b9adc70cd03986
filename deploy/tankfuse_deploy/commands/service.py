"""Install the gateway as a systemd service."""

import argparse
import logging
import stat
from pathlib import Path

from tankfuse_deploy.service.unit import SYSUSERS, needed_files, unit_text
from tankfuse_host.errors import Failure
from tankfuse_host.files.output import replacing
from tankfuse_host.site.load import load_site

log = logging.getLogger("tankfuse")


def configure(parser: argparse.ArgumentParser) -> None:
    install = parser.add_subparsers(metavar="ACTION", required=True).add_parser("install", help="write the unit")
    install.add_argument("site", type=Path)
    install.add_argument("--root", type=Path, default=Path("/"), metavar="DIR", help="write under this folder instead")


def run(args: argparse.Namespace) -> None:
    site = load_site(args.site)
    files = {"etc/systemd/system/tankfuse.service": unit_text(site), "etc/sysusers.d/tankfuse.conf": SYSUSERS}
    for name, text in files.items():
        path = args.root / name
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
        except PermissionError:
            raise Failure(f"{path.parent}: permission denied; use sudo") from None
        with replacing(path) as file:
            file.write(text)
        print(f"wrote {path}")
    for needed in needed_files(site):
        if trouble := _out_of_reach(needed.resolve()):
            log.warning("warning: %s: %s", needed, trouble)
    print("now run: systemd-sysusers && systemctl daemon-reload && systemctl enable --now tankfuse")


def _out_of_reach(path: Path) -> str | None:
    if path.is_relative_to("/tmp") or path.is_relative_to("/var/tmp"):
        return "the service has a /tmp of its own and will not see this; move it to /etc/tankfuse"
    if not path.exists():
        return "does not exist"
    closed = [folder for folder in path.parents if not folder.stat().st_mode & stat.S_IXOTH]
    if closed or not path.stat().st_mode & stat.S_IROTH:
        return f"make sure that the user tankfuse can read {closed[-1] if closed else path}"
    return None
