"""Tells a last line that a copy or a power cut has shortened from one that only lacks its line end."""

import re
from collections.abc import Collection

from tankfuse_host.files.headings import words
from tankfuse_host.files.trace.quality import QUALITY

Ending = tuple[int, str]  # of a row: how many cells it has, and the last of them
_PLAIN_NUMBER = re.compile(r"-?\d+([.,]\d+)?")


def line_is_cut(cells: list[str], above: Collection[Ending], headings: list[str]) -> bool:
    """Whether it has lost cells, or the end of a time, tag, unit or flag, any of which changes what its values mean."""
    if above and len(cells) < min(above)[0]:
        return True
    own, usual = _form(cells[-1].rstrip("\ufffd")), {_form(last) for count, last in above if count == len(cells)}
    flag = len(cells) <= len(headings) and QUALITY.fullmatch(words(headings[len(cells) - 1]))
    labels = [form for form in usual if flag or not _PLAIN_NUMBER.fullmatch(form)]
    return own not in usual and any(form.startswith(own) for form in labels)


def number_is_cut(cell: str, above: str) -> bool:
    """Whether the last cell has lost digits that matter."""
    if not re.fullmatch(r"-?\d*[.,]?", cell) or not cell or not _PLAIN_NUMBER.fullmatch(above):
        return False
    return not cell[-1].isdigit() or len(cell) < len(re.split("[.,]", above)[0]) or bool(re.search(r"[.,]\d\d", above))


def _form(cell: str) -> str:
    return re.sub(r"\d", "0", cell)
