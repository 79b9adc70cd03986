"""Where a gateway keeps its state."""

import os
from pathlib import Path

SERVICE_STATE = Path("/var/lib/tankfuse")
DATABASE = "tankfuse.db"


def default_state(site: str) -> Path:
    home = Path(os.environ.get("XDG_STATE_HOME") or Path.home() / ".local/state")
    return home / "tankfuse" / (site if site.strip(".") else "site")


def find_state(site: str, given: Path | None) -> Path:
    """For the tools that talk to the gateway of a site of this name:
    the installed service's if there is one, else this user's."""
    return given or (SERVICE_STATE if SERVICE_STATE.is_dir() else default_state(site))
