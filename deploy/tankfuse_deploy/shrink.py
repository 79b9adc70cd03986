"""Makes the boards' code take less heap, without changing what it does.

MicroPython keeps every name, module and module-level constant in RAM, and together they outweigh the
bytecode. So numbers are written in where they are used, private attributes and arguments share a few
short names, and the modules that are always loaded together become one.
"""

import ast
import math
from collections.abc import Iterable, Mapping
from graphlib import TopologicalSorter
from itertools import product
from string import ascii_lowercase

Numbers = dict[str, int | float]
JOINED, JOINED_AS = ("tankfuse_core.tank.", "tankfuse_core.floats"), "tankfuse_core.tank.filter"
SHORT = ["_" + "".join(letters) for size in (1, 2) for letters in product(ascii_lowercase, repeat=size)]


def shrink(sources: Mapping[str, str], callers: Iterable[str]) -> dict[str, str]:
    """By module name. `callers` is other code, which may pass arguments to it by keyword."""
    trees = {name: ast.parse(source) for name, source in sources.items()}
    everything = [*trees.values(), *map(ast.parse, callers)]
    keywords = {node.arg for tree in everything for node in ast.walk(tree) if isinstance(node, ast.keyword)}
    order = list(TopologicalSorter({name: _imports(tree, trees) for name, tree in trees.items()}).static_order())
    numbers: dict[str, Numbers] = {}
    for name in order:
        numbers[name] = _inline_numbers(trees[name], numbers)
        _shorten(trees[name], keywords)
    parts = [trees.pop(name) for name in order if name.startswith(JOINED) and not name.endswith("__init__")]
    trees[JOINED_AS] = _join(parts)
    return {name: ast.unparse(tree) for name, tree in trees.items()}


def _imports(tree: ast.Module, known: Mapping[str, object]) -> set[str]:
    named = set()
    for node in tree.body:
        if isinstance(node, ast.ImportFrom):
            named |= {str(node.module), *(f"{node.module}.{alias.name}" for alias in node.names)}
    return named & known.keys()


def _inline_numbers(tree: ast.Module, others: Mapping[str, Numbers]) -> Numbers:
    """Takes the module's constant numbers out of it, and gives them. `module.NAME` is a key too."""
    numbers: Numbers = {}
    body: list[ast.stmt] = []
    for node in tree.body:
        if isinstance(node, ast.ImportFrom):
            theirs = others.get(str(node.module), {})
            numbers |= {a.asname or a.name: theirs[a.name] for a in node.names if a.name in theirs}
            for alias in node.names:
                module = others.get(f"{node.module}.{alias.name}", {})
                numbers |= {f"{alias.asname or alias.name}.{key}": value for key, value in module.items()}
            node.names = [alias for alias in node.names if alias.name not in theirs]
            if not node.names:
                continue
        elif isinstance(node, ast.Assign) and (found := _numbers_in(node, numbers)):
            numbers |= found
            continue
        elif isinstance(node, ast.If) and ast.unparse(node.test) == "TYPE_CHECKING":
            continue
        body.append(node)
    tree.body = body
    _Inliner(numbers).visit(tree)
    return numbers


def _numbers_in(assignment: ast.Assign, known: Numbers) -> Numbers:
    """What it assigns, if that is nothing but constant numbers."""
    found: Numbers = {}
    try:
        exec(ast.unparse(assignment), {"__builtins__": {}, "log": math.log, **known}, found)
    except NameError:
        return {}
    return found if all(name.isupper() and isinstance(value, int | float) for name, value in found.items()) else {}


class _Inliner(ast.NodeTransformer):
    def __init__(self, numbers: Numbers) -> None:
        self._numbers = numbers

    def visit(self, node: ast.AST) -> ast.AST | None:
        if isinstance(node, ast.Name | ast.Attribute) and (name := ast.unparse(node)) in self._numbers:
            return ast.parse(repr(self._numbers[name]), mode="eval").body
        if isinstance(node, ast.Assign) and ast.unparse(node.targets[0]) == "__slots__":  # MicroPython ignores it
            return None
        return self.generic_visit(node)


def _shorten(tree: ast.Module, keywords: set[str | None]) -> None:
    for node in ast.walk(tree):
        if isinstance(node, ast.ClassDef) and not node.bases:
            _shorten_private(node)
    for function in (node for node in ast.walk(tree) if isinstance(node, ast.FunctionDef)):
        arguments = [a.arg for a in function.args.args if a.arg not in keywords and not a.arg.startswith("_")]
        inner = any(isinstance(n, ast.FunctionDef | ast.Lambda) for part in function.body for n in ast.walk(part))
        short = {} if inner else dict(zip(arguments, SHORT, strict=False))
        for node in ast.walk(function):
            if isinstance(node, ast.arg):
                node.arg = short.get(node.arg, node.arg)
            elif isinstance(node, ast.Name):
                node.id = short.get(node.id, node.id)


def _shorten_private(cls: ast.ClassDef) -> None:
    """A private attribute is only ever reached as `self._name`, from within its class."""
    short: dict[str, str] = {}

    def renamed(name: str) -> str:
        return short.setdefault(name, SHORT[len(short)]) if name.startswith("_") and name[:2] != "__" else name

    for node in ast.walk(cls):
        if isinstance(node, ast.Attribute) and ast.unparse(node.value) == "self":
            node.attr = renamed(node.attr)
        elif isinstance(node, ast.FunctionDef) and node in cls.body:
            node.name = renamed(node.name)


def _join(parts: list[ast.Module]) -> ast.Module:
    body = [
        node
        for part in parts
        for node in part.body
        if not (isinstance(node, ast.ImportFrom) and str(node.module).startswith(JOINED))
    ]
    names = [node.name for node in body if isinstance(node, ast.ClassDef | ast.FunctionDef)]
    names += [ast.unparse(node.targets[0]) for node in body if isinstance(node, ast.Assign)]
    if len(set(names)) < len(names):
        raise ValueError(f"two of the modules joined as {JOINED_AS} define one name")
    return ast.Module(body, [])
