"""Where a gateway keeps its state."""

import os
from pathlib import Path

from tankfuse_host.errors import BadInput

SERVICE_STATE = Path("/var/lib/tankfuse")
DATABASE = "tankfuse.db"


def default_state(site: str) -> Path:
    home = Path(os.environ.get("XDG_STATE_HOME") or Path.home() / ".local/state")
    return home / "tankfuse" / (site if site.strip(".") else "site")


def find_state(site: str, given: Path | None) -> Path:
    """For the tools that talk to the gateway of a site of this name:
    the installed service's if there is one, else this user's."""
    return given or (SERVICE_STATE if SERVICE_STATE.is_dir() else default_state(site))


def only_state() -> Path:
    """The same for a tool that has no site file: the service's, or this user's if there is just one."""
    if SERVICE_STATE.is_dir():
        return SERVICE_STATE
    found = sorted(path.parent for path in default_state("site").parent.glob(f"*/{DATABASE}"))
    if len(found) != 1:
        seen = f"gateways have run with {', '.join(map(str, found))}" if found else "no gateway has run here"
        raise BadInput(f"{seen}; name the site file with --site, or its state folder with --state")
    return found[0]
