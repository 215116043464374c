"""Writes the two pages of the Python reference from the code: `make docs`."""

import ast
import re
import sys
from collections.abc import Iterator
from dataclasses import replace
from functools import cache

from hil.pipeline.topics import TOPICS
from tools.definitions import Definition, find, members, module_description, public_names

FRONT_PAGE, OTHER_PAGE = "api.md", "api-other.md"
# The front door, and then what a planner, a tracker, a receiver and a radio of one's own need.
_FRONT = (
    *("hil", "hil.planning.situation", "hil.pipeline.tracker", "hil.tracking.track"),
    *("hil.pipeline.receiver", "hil.sensing.echo", "firmware_bridge.radio.interface"),
)
_HEADS = {
    FRONT_PAGE: """# Python API

<!-- Generated from the code by `make docs`. -->

Start with `hil.run`, `hil.sweep` and `hil.load`:

```python
import hil

flight = hil.run("paper", fast=True, epochs=20, set={"planner.kind": "pursuit"})
print(flight.summary["position_rmse_m"])
```

After them come the protocols for [a stage of your own](own-stages.md), with what they take and return.
Each heading is the path to import. These names keep working in later releases, with their arguments and
members, and so do [the other released names](api-other.md).

`Real` and `Complex` are numpy arrays. Frames and units follow the [conventions](concepts.md#frames).
A type that ends in `Settings`, and `Limits`, is a section of the [config](config.md).
""",
    OTHER_PAGE: """# Other released names

<!-- Generated from the code by `make docs`. -->

Most programs need only the [Python API](api.md). The names here are the rest of each module's `__all__`.
They keep working in later releases too, and so do the commands, config keys, topics and stored formats.
The types that they take or return are [at the end](#supporting-types). Everything else is internal.
""",
}
_SUPPORTING = """## Supporting types

The released names take, hold or return these. They are in no `__all__`, so a later release may move them.
"""
_LINE_LENGTH = 100


def reference(page: str = FRONT_PAGE) -> str:
    """The front door and the stage protocols on `FRONT_PAGE`, and all else on `OTHER_PAGE`."""
    every = public_names()
    modules = {
        name: every[name] for name in (_FRONT if page == FRONT_PAGE else every) if _page_of(name) == page
    }
    rows = (f"| {_link(name, name)} | {_cell(_summary(module_description(name)))} |" for name in modules)
    parts = [_HEADS[page], "| Module | Holds |\n|---|---|\n" + "\n".join(rows) + "\n"]
    for module, names in modules.items():
        parts.append(f"## {module}\n\n{module_description(module)}\n")
        parts += [_entry(f"{module}.{name}", find(module, name)) for name in names]
    if page == OTHER_PAGE:
        parts += [_SUPPORTING, *(_entry(each.path, each) for each in _supporting())]
    return "\n".join(parts).replace(f"]({page}#", "](#")


def _page_of(path: str) -> str:
    """Of a module, or of a name in one."""
    is_declared = path in _declared().values()
    return FRONT_PAGE if (path.rpartition(".")[0] if is_declared else path) in _FRONT else OTHER_PAGE


def faults() -> list[str]:
    """A line for each module, name or method on the page whose description is missing or cut off."""
    texts = {module: module_description(module) for module in public_names()}
    texts |= {each.path: _description(each) for each in [*_declared(), *_supporting()]}
    for each in _declared():
        for name, member in _shown_members(each).items():
            # A field or a property may be told by its name and unit alone, but a method's work cannot.
            if _is_method(member) and not name.startswith("_") and name != "close":
                texts[f"{each.path}.{name}"] = member.description
    return [f"{path}: {fault}" for path, text in texts.items() if (fault := fault_of(text))]


def fault_of(description: str) -> str | None:
    if not description:
        return "no description"
    if description.startswith("Raises "):
        return "says only how it fails"
    ends_in_a_formula = description.splitlines()[-1].startswith("    ")
    return None if ends_in_a_formula or description.rstrip(')"').endswith(".") else "stops in mid-sentence"


@cache
def _declared() -> dict[Definition, str]:
    """Each public name's definition, with the path that declares it."""
    return {find(m, name): f"{m}.{name}" for m, names in public_names().items() for name in names}


@cache
def _supporting() -> list[Definition]:
    used = {used for each in _declared() for used in _types_used(each)}
    return sorted(used - set(_declared()), key=lambda each: each.path)


def _types_used(of: Definition) -> list[Definition]:
    """Our own types in what the page shows of it, but for those that its head explains."""
    shown = [(of.module, _code(of)), *((m.module, _member_code(m)) for m in _shown_members(of).values())]
    used = (find(module, word) for module, code in shown for word in re.findall(r"\b[A-Z]\w*[a-z]\w*", code))
    return [each for each in dict.fromkeys(used) if each and each != of and not _needs_no_entry(each)]


def _needs_no_entry(each: Definition) -> bool:
    is_variable = isinstance(each.node, ast.Assign) and ast.unparse(each.node.value).startswith("TypeVar(")
    is_section = each.module.endswith(".settings") or each.name.endswith("Settings")
    return is_variable or is_section or each.module == "firmware_bridge.arrays"


def _entry(path: str, of: Definition) -> str:
    # The manual's test runs each `python` block, and these are not for running.
    parts = [f"### {path}", f"```py\n{_code(of)}\n```", _description(of)]
    shown = _shown_members(of)
    if constructor := shown.pop("__init__", None):
        parts.append(constructor.description)
    if rows := [f"| `{_cell(_member_code(m))}` | {_cell(m.description)} |" for m in shown.values()]:
        parts.append("\n".join(["| Member | Notes |", "|---|---|", *rows]))
    headings = _declared() | {each: each.path for each in _supporting()}
    if links := [_link(used.name, headings[used]) for used in _types_used(of) if used in headings]:
        parts.append(f"Types: {', '.join(links)}.")
    return "\n\n".join(filter(None, parts)) + "\n"


def _description(of: Definition) -> str:
    topic = TOPICS.get(of.name.lower()) if of.module == "hil.pipeline.topics" and of.name.isupper() else None
    if topic:
        return (
            f"The [topic](architecture.md#topics) `{topic.name}`, with `{topic.body_type.__name__}` bodies."
        )
    return of.description


def _shown_members(of: Definition) -> dict[str, Definition]:
    """Where a class meets a public protocol, the protocol describes the members that it does not."""
    shown = {name: member for name, member in members(of).items() if name != "model_config"}
    for protocol in _declared():
        is_protocol = "Protocol" in map(ast.unparse, getattr(protocol.node, "bases", ()))
        if is_protocol and protocol != of and members(protocol).keys() <= shown.keys():
            for name, promised in members(protocol).items():
                shown[name] = replace(
                    shown[name], description=shown[name].description or promised.description
                )
    return shown


def _code(of: Definition) -> str:
    """How it is called or built, or else its value."""
    node = of.node
    if isinstance(node, ast.FunctionDef):
        is_context = "contextmanager" in map(ast.unparse, node.decorator_list)
        return "@contextmanager\n" * is_context + _call(f"def {of.name}", _parameters(node), _returns(node))
    if not isinstance(node, ast.ClassDef):
        return ast.unparse(node)
    bases = ", ".join(base for base in map(ast.unparse, node.bases) if not base.startswith("_"))
    title = f"class {of.name}({bases})" if bases else f"class {of.name}"
    if constructor := members(of).get("__init__"):
        return f"{title}\n{_call(of.name, _parameters(constructor.node))}"
    decorators = "".join(f"@{ast.unparse(decorator)}\n" for decorator in node.decorator_list)
    if "@dataclass" in decorators or bases == "NamedTuple":
        return f"{decorators}{title}\n{_call(of.name, list(_field_names(of)))}"
    return title


def _field_names(of: Definition) -> Iterator[str]:
    for name, member in members(of).items():
        if isinstance(member.node, ast.AnnAssign):
            default = ast.unparse(member.node.value) if member.node.value else ""
            yield f"{name}={'...' if default.startswith('field(') else default}" if default else name


def _member_code(member: Definition) -> str:
    node = member.node
    if _is_method(member):
        is_static = {"classmethod", "staticmethod"} & set(map(ast.unparse, node.decorator_list))
        return f"{'static ' * bool(is_static)}{member.name}({', '.join(_parameters(node))}){_returns(node)}"
    kind = node.returns if isinstance(node, ast.FunctionDef) else getattr(node, "annotation", None)
    return f"{member.name}: {_type(kind)}" if kind else member.name


def _is_method(member: Definition) -> bool:
    node = member.node
    return isinstance(node, ast.FunctionDef) and not any(
        ast.unparse(decorator).endswith("property") for decorator in node.decorator_list
    )


def _parameters(function: ast.FunctionDef) -> list[str]:
    def one(argument: ast.arg, default: ast.expr | None, stars: str = "") -> str:
        value = f" = {ast.unparse(default)}" if default else ""
        return f"{stars}{argument.arg}: {_type(argument.annotation)}{value}"

    given = function.args
    plain = [*given.posonlyargs, *given.args]
    defaults = [None] * (len(plain) - len(given.defaults)) + given.defaults
    return [
        *(one(*pair) for pair in zip(plain, defaults, strict=True) if pair[0].arg not in ("self", "cls")),
        *([one(given.vararg, None, "*")] if given.vararg else ["*"] * bool(given.kwonlyargs)),
        *map(one, given.kwonlyargs, given.kw_defaults),
        *([one(given.kwarg, None, "**")] if given.kwarg else []),
    ]


def _returns(function: ast.FunctionDef) -> str:
    return f" -> {_type(function.returns)}"


def _type(annotation: ast.expr) -> str:
    is_quoted = isinstance(annotation, ast.Constant) and isinstance(annotation.value, str)
    return annotation.value if is_quoted else ast.unparse(annotation)


def _call(start: str, parameters: list[str], end: str = "") -> str:
    line = f"{start}({', '.join(parameters)}){end}"
    if len(line) <= _LINE_LENGTH:
        return line
    return "\n".join([f"{start}(", *(f"    {each}," for each in parameters), f"){end}"])


def _summary(description: str) -> str:
    return description.split("\n\n")[0]


def _cell(text: str) -> str:
    return " ".join(text.split()).replace("|", "\\|")


def _link(text: str, heading: str) -> str:
    return f"[`{text}`]({_page_of(heading)}#{heading.lower().replace('.', '')})"


if __name__ == "__main__":
    sys.stdout.buffer.write(reference(*sys.argv[1:]).encode())
