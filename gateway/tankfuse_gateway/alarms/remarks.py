"""Who did something to an alarm or a probe, and why."""

from dataclasses import dataclass

from tankfuse_host.errors import BadInput, shown
from tankfuse_host.files.text import printable

LONGEST = {"name": 64, "note": 500}  # characters


@dataclass(frozen=True)
class Remark:
    name: str = ""
    note: str = ""

    @classmethod
    def checked(cls, name: object, note: object) -> "Remark":
        """Raises BadInput."""
        for what, text in (("name", name), ("note", note)):
            if not isinstance(text, str | None) or len(text or "") > LONGEST[what] or not printable(text or "x"):
                raise BadInput(f"{shown(text)} cannot be a {what}; use one line of up to {LONGEST[what]} characters")
        return cls(str(name or "").strip(), str(note or "").strip())


NO_REMARK = Remark()
