"""Where a gateway keeps its state."""

import os
from pathlib import Path

from tankfuse_host.site.model import Site

SERVICE_STATE = Path("/var/lib/tankfuse")
DATABASE = "tankfuse.db"


def default_state(site: Site) -> Path:
    home = Path(os.environ.get("XDG_STATE_HOME") or Path.home() / ".local/state")
    return home / "tankfuse" / (site.name if site.name.strip(".") else "site")


def find_state(site: Site, given: Path | None) -> Path:
    """For the tools that talk to a gateway: the installed service's if there is one, else this user's."""
    return given or (SERVICE_STATE if SERVICE_STATE.is_dir() else default_state(site))
