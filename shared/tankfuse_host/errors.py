"""The two ways a command ends with a message instead of a result."""


class Failure(Exception):
    """The job failed or a check did not pass."""

    status = 1


class BadInput(Failure):
    """Bad usage or input. The message says where, what, and what to do."""

    status = 2


def shown(text: object, limit: int = 60) -> str:
    """A user's value, quoted, cut short and safe to print."""
    plain = "".join(c if c.isprintable() else "\ufffd" for c in str(text)[: limit + 1])
    return f'"{plain[:limit]}…"' if len(plain) > limit else f'"{plain}"'


def some_of(names: list[str], most: int = 12) -> str:
    return ", ".join(names[:most]) + (f" and {len(names) - most} more" if len(names) > most else "")
