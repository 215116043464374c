"""Reads what the source says of a name: its signature, its description and its members.

It reads the source, and not the objects, since only the source has the comments on fields and the names of
type aliases.
"""

import ast
import io
import tokenize
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path

import hil

ROOT = Path(hil.__file__).parents[1]
PACKAGES = ("hil", "sim_fallback", "firmware_bridge")
_SHOWN_SPECIALS = ("__init__", "__call__", "__iter__", "__enter__")


@dataclass(frozen=True)
class Definition:
    """A statement that binds a name, at the top of a module or in a class."""

    module: str
    name: str
    node: ast.ClassDef | ast.FunctionDef | ast.Assign | ast.AnnAssign
    description: str

    @property
    def path(self) -> str:
        return f"{self.module}.{self.name}"


def public_names() -> dict[str, list[str]]:
    """The `__all__` of each module that has one."""
    files = (file for package in PACKAGES for file in sorted((ROOT / package).rglob("*.py")))
    modules = (".".join(f.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__") for f in files)
    lists = {module: _top_level(module).get("__all__") for module in modules}
    return {module: ast.literal_eval(found.node.value) for module, found in lists.items() if found}


def module_description(module: str) -> str:
    return ast.get_docstring(_tree(module)) or ""


def find(module: str, name: str) -> Definition | None:
    """What `name` means in `module`, through any imports. None for what is not ours."""
    if module.partition(".")[0] not in PACKAGES:
        return None
    if name in _top_level(module):
        return _top_level(module)[name]
    for node in ast.walk(_tree(module)):
        for alias in node.names if isinstance(node, ast.ImportFrom) else ():
            if name == (alias.asname or alias.name):
                return find(node.module, alias.name)
    return None


def members(of: Definition) -> dict[str, Definition]:
    """A class's constructor and public members. Those of our own base classes come first."""
    if not isinstance(of.node, ast.ClassDef):
        return {}
    found: dict[str, Definition] = {}
    for base in filter(None, (find(of.module, ast.unparse(base)) for base in of.node.bases)):
        found |= members(base)
    own = _definitions(of.module, of.node.body)
    if "__init__" in own:
        own = {"__init__": own["__init__"]} | _attributes(own["__init__"]) | own
    for name, member in own.items():
        if not name.startswith("_") or name in _SHOWN_SPECIALS:
            inherited = found[name].description if name in found else ""
            found[name] = replace(member, description=member.description or inherited)
    return found


def _attributes(constructor: Definition) -> dict[str, Definition]:
    """What a constructor sets on `self`."""
    found: dict[str, Definition] = {}
    for node in ast.walk(constructor.node):
        for target in _targets(node):
            if isinstance(target, ast.Attribute) and ast.unparse(target.value) == "self":
                text = _comment(constructor.module, node)
                found.setdefault(target.attr, Definition(constructor.module, target.attr, node, text))
    return found


@cache
def _top_level(module: str) -> dict[str, Definition]:
    return _definitions(module, _tree(module).body)


def _definitions(module: str, body: list[ast.stmt]) -> dict[str, Definition]:
    found: dict[str, Definition] = {}
    for node, after in zip(body, [*body[1:], None], strict=False):
        if isinstance(node, ast.ClassDef | ast.FunctionDef):
            # A property comes before its setter.
            found.setdefault(node.name, Definition(module, node.name, node, ast.get_docstring(node) or ""))
        for target in _targets(node):
            if isinstance(target, ast.Name):
                text = ast.get_docstring(ast.Module([after], [])) or _comment(module, node)
                found[target.id] = Definition(module, target.id, node, text)
    return found


def _targets(node: ast.AST) -> Iterator[ast.expr]:
    if isinstance(node, ast.AnnAssign):
        yield node.target
    for target in node.targets if isinstance(node, ast.Assign) else ():
        yield from target.elts if isinstance(target, ast.Tuple) else [target]


def _comment(module: str, node: ast.stmt) -> str:
    """The comment lines just above a statement, and the comment at its end."""
    comments, first = _comments(module), node.lineno
    while first - 1 in comments and comments[first - 1].line.lstrip().startswith("#"):
        first -= 1
    lines = (comments[line].string for line in range(first, node.end_lineno + 1) if line in comments)
    return " ".join(line.lstrip("# ") for line in lines if not line.startswith(("# type:", "# noqa")))


@cache
def _comments(module: str) -> dict[int, tokenize.TokenInfo]:
    tokens = tokenize.generate_tokens(io.StringIO(_source(module)).readline)
    return {token.start[0]: token for token in tokens if token.type == tokenize.COMMENT}


@cache
def _tree(module: str) -> ast.Module:
    return ast.parse(_source(module))


def _source(module: str) -> str:
    path = ROOT.joinpath(*module.split("."))
    return (path / "__init__.py" if path.is_dir() else path.with_suffix(".py")).read_text(encoding="utf-8")
