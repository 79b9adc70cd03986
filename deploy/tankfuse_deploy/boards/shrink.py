"""Makes the boards' code take less heap, without changing what it does.

MicroPython keeps every name, module and module-level constant in RAM, and together they outweigh the
bytecode. So constants are written in where they are used, private attributes and arguments share a few
short names, and the modules that are always loaded together become one.
"""

import ast
import math
import re
from collections.abc import Iterable, Mapping
from graphlib import TopologicalSorter
from itertools import product
from string import ascii_lowercase

Constants = dict[str, int | float | str | bytes]
# Each module here takes in those that are never loaded without it.
JOINED = {
    "tankfuse_firmware.head": r"tankfuse_core\.(tank\.[a-z]+|floats|link\.rounds)"
    r"|tankfuse_firmware\.(backlog|spool|learnt)",
    "tankfuse_firmware.sampler": r"tankfuse_core\.probe\.(filter|noise|ukf)"
    r"|tankfuse_firmware\.(sensor|bus|calibrations)",
    "tankfuse_firmware.wifi_link": r"tankfuse_core\.link\.(datagram|mac)",
    "tankfuse_firmware.wire_link": r"tankfuse_core\.link\.wire",
    "tankfuse_firmware.board": r"tankfuse_firmware\.control",
}
PLAIN_BASES = ("Link",)  # which have no private names for a subclass's to collide with
SHORT = ["_" + "".join(letters) for size in (1, 2) for letters in product(ascii_lowercase, repeat=size)]


def shrink(sources: Mapping[str, str], callers: Iterable[str]) -> dict[str, str]:
    """The shrunk sources, by module name. `callers` is other code, which may pass arguments to them by keyword."""
    trees = {name: ast.parse(source) for name, source in sources.items()}
    everything = [*trees.values(), *map(ast.parse, callers)]
    keywords = {node.arg for tree in everything for node in ast.walk(tree) if isinstance(node, ast.keyword)}
    order = list(TopologicalSorter({name: _imports(tree, trees) for name, tree in trees.items()}).static_order())
    constants: dict[str, Constants] = {}
    for name in order:
        constants[name] = _inline_constants(trees[name], constants)
        _shorten(trees[name], keywords)
    homes = {name: home for name in order for home, parts in JOINED.items() if re.fullmatch(parts, name)}
    for tree in trees.values():
        for node in ast.walk(tree):
            if isinstance(node, ast.ImportFrom):
                node.module = homes.get(str(node.module), node.module)
    for home in JOINED:
        trees[home] = _join(home, [trees.pop(name) for name in order if homes.get(name, name) == home])
    return {name: _source(tree) for name, tree in trees.items()}


def _source(tree: ast.Module) -> str:
    """A tree's source, without the brackets that `unparse` adds to `a, b = c, d`, which make MicroPython allocate."""
    for node in ast.walk(tree):
        if isinstance(node, ast.Assign) and isinstance(node.value, ast.Tuple) and len(node.value.elts) > 1:
            node.value = ast.Name(ast.unparse(node.value)[1:-1])
    return ast.unparse(tree)


def _imports(tree: ast.Module, known: Mapping[str, object]) -> set[str]:
    named = set()
    for node in tree.body:
        if isinstance(node, ast.ImportFrom):
            named |= {str(node.module), *(f"{node.module}.{alias.name}" for alias in node.names)}
    return named & known.keys()


def _inline_constants(tree: ast.Module, others: Mapping[str, Constants]) -> Constants:
    """Takes the module's constants out of it, and gives them. `module.NAME` is a key too."""
    constants: Constants = {}
    body: list[ast.stmt] = []
    for node in tree.body:
        if isinstance(node, ast.ImportFrom):
            theirs = others.get(str(node.module), {})
            constants |= {a.asname or a.name: theirs[a.name] for a in node.names if a.name in theirs}
            for alias in node.names:
                module = others.get(f"{node.module}.{alias.name}", {})
                constants |= {f"{alias.asname or alias.name}.{key}": value for key, value in module.items()}
            node.names = [alias for alias in node.names if alias.name not in theirs]
            if not node.names:
                continue
        elif isinstance(node, ast.Assign) and (found := _constants_in(node, constants)):
            constants |= found
            continue
        elif isinstance(node, ast.If) and ast.unparse(node.test) == "TYPE_CHECKING":
            continue
        body.append(node)
    tree.body = body
    _Inliner(constants).visit(tree)
    return constants


def _constants_in(assignment: ast.Assign, known: Constants) -> Constants:
    """The names and values that an assignment sets, if they are nothing but constants."""
    found: Constants = {}
    try:
        exec(ast.unparse(assignment), {"__builtins__": {}, "log": math.log, **known}, found)
    except NameError:
        return {}
    return (
        found
        if all(name.isupper() and isinstance(value, int | float | str | bytes) for name, value in found.items())
        else {}
    )


class _Inliner(ast.NodeTransformer):
    def __init__(self, constants: Constants) -> None:
        self._constants = constants

    def visit(self, node: ast.AST) -> ast.AST | None:
        if isinstance(node, ast.Name | ast.Attribute) and (name := ast.unparse(node)) in self._constants:
            return ast.parse(repr(self._constants[name]), mode="eval").body
        if isinstance(node, ast.Assign) and ast.unparse(node.targets[0]) == "__slots__":  # MicroPython ignores it
            return None
        return self.generic_visit(node)


def _shorten(tree: ast.Module, keywords: set[str | None]) -> None:
    for node in ast.walk(tree):
        if isinstance(node, ast.ClassDef) and all(ast.unparse(base) in PLAIN_BASES for base in node.bases):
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
    """Shorten a class's private attributes, which are only ever reached as `self._name` from within it."""
    short: dict[str, str] = {}

    def renamed(name: str) -> str:
        return short.setdefault(name, SHORT[len(short)]) if name.startswith("_") and name[:2] != "__" else name

    for node in ast.walk(cls):
        if isinstance(node, ast.Attribute) and ast.unparse(node.value) == "self":
            node.attr = renamed(node.attr)
        elif isinstance(node, ast.FunctionDef) and node in cls.body:
            node.name = renamed(node.name)


def _join(home: str, parts: list[ast.Module]) -> ast.Module:
    body = [
        node for part in parts for node in part.body if not (isinstance(node, ast.ImportFrom) and node.module == home)
    ]
    names = [node.name for node in body if isinstance(node, ast.ClassDef | ast.FunctionDef)]
    names += [ast.unparse(node.targets[0]) for node in body if isinstance(node, ast.Assign)]
    if len(set(names)) < len(names):
        raise ValueError(f"two of the modules joined as {home} define one name")
    return ast.Module(body, [])
