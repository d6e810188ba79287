"""Write `reference.md` from the docstrings: `python docs/make_reference.py`."""

import ast
import inspect
import re
import textwrap
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import attrs

import tcfock
import tcfock.plot
import tcfock.testing
import tcfock.units

PAGE = Path(__file__).with_name("reference.md")
SECTIONS = {
    "Gases": ("gas", "potentials", "sectors"),
    "Bases": ("bases", "quadrature"),
    "Correlation factors": ("factors",),
    "Hamiltonians": ("hamiltonians",),
    "Solving": ("solving", "convergence", "bethe", "strong", "hartree", "results", "_threads"),
    "Methods": ("methods", "problem"),
    "States": ("states", "dmrg"),
    "Solvers": ("solvers", "operator", "runtime"),
    "Spaces": ("spaces",),
    "Observables": ("observables", "spectra"),
    "Dynamics": ("dynamics",),
    "Sweeps and files": ("sweeps", "storage"),
    "Errors and warnings": ("errors",),
}
ALIASES = {
    "FloatArray": "a NumPy array of `float64`",
    "ComplexArray": "one of `complex128`",
    "Array": "either of those",
    "IntArray": "one of `int64`",
    "SparseMatrix": "a SciPy `csr_array`",
    "Species": "`Fermions` or `Bosons`",
    "SpeciesPair": "two indices of species, such as `(0, 1)`",
    "StateLike": "a `State`, or a `Result` or `Extrapolation`, which stands for its lowest",
    "Value": "what is observed: a `float`, or an `Array`; a `complex` number passes as a `float`",
    "LineShape": '`"gaussian"` or `"lorentzian"`',
    "ThreeBody": '`"none"`, `"approximate"` or `"full"`',
}
LISTED = {
    "Frame": {"values"},
    "Grid": {"spacing", "sites"},
    "MatrixProductState": {"bond"},
    "Method": {"check", "approximations", "forecast", "solve"},
    "Problem": {"gas", "check_time", "check_modes", "checkpointed"},
    "Profile": {"fourier"},
    "Ranks": {"slice_of", "collect", "agree", "sum", "gather", "inner", "norm"},
    "State": {"energy"},
}
"""Classes of which only these members are public; the others serve the library's own layers."""
INTRODUCTION = """# API reference

`python docs/make_reference.py` writes this page from the docstrings. What it lists is public, and
keeps working in later releases. Names are those of `tcfock`, unless a section gives another module.
`tcfock.__version__` is the version, and `tcfock.registry` is described under
[Plugins](plugins.md#the-registries).

| type | what it is |
|---|---|
""" + "".join(f"| `{name}` | {meaning} |\n" for name, meaning in ALIASES.items())


def _prose(item: object) -> str:
    """Turn a Google-style docstring into Markdown."""
    text, lines, listing = inspect.cleandoc(item.__doc__ or ""), [], False
    for line in text.splitlines():
        if re.fullmatch(r"(Args|Attributes|Raises|Warns|Returns|Examples?):", line):
            listing = not line.startswith(("Returns", "Example"))
            lines += [f"*{line}*", ""]
        elif listing and (entry := re.fullmatch(r"    (\S+): (.*)", line)):
            lines.append(f"- `{entry[1]}`: {entry[2]}")
        else:
            listing &= not line or line.startswith(" ")
            lines.append(f"  {line.strip()}" if listing and line else line)
    return "\n".join(lines)


def _source(item: Any) -> Any:
    return ast.parse(textwrap.dedent(inspect.getsource(item))).body[0]


def _call(name: str, arguments: str, returns: str = "") -> str:
    line = f"{name}({arguments}){returns}"
    return f"```text\n{textwrap.fill(line, 96, subsequent_indent='    ')}\n```"


def _function(name: str, function: Any) -> str:
    tree = _source(function)
    arguments = re.sub(r"^self(, )?", "", ast.unparse(tree.args))
    return _call(name, arguments, f" -> {ast.unparse(tree.returns)}")


def _class(name: str, kind: type) -> Iterator[str]:
    parents = [base.__name__ for base in kind.__bases__ if base.__name__ in tcfock.__all__]
    if attrs.has(kind) and name not in LISTED:
        parameters = inspect.signature(kind).parameters.values()
        plain = [one.replace(annotation=inspect.Parameter.empty) for one in parameters]
        text = re.sub(r"=(NOTHING|<function[^>]*>)", "=…", str(inspect.Signature(plain))[1:-1])
        yield _call(name, text)
    yield _prose(kind) + (
        f" Derives from `{parents[0]}`." if parents and issubclass(kind, Exception) else ""
    )
    declared = (vars(base) for base in kind.__bases__ if base.__name__ == "_Properties")
    for member, value in {
        **vars(kind),
        **{k: v for own in declared for k, v in own.items() if k not in vars(kind)},
    }.items():
        function = value.fget if isinstance(value, property) else value
        if member.startswith("_") or not inspect.isfunction(function) or not function.__doc__:
            continue
        if member not in LISTED.get(name, {member}):
            continue
        if isinstance(value, property):
            yield _call(
                f"{name}.{member}", "", f": {ast.unparse(_source(function).returns)}"
            ).replace("()", "", 1)
        else:
            yield _function(f"{name}.{member}", function)
        yield _prose(function)


def _entries(items: dict[str, Any]) -> Iterator[str]:
    for name, item in items.items():
        yield f"### `{name}`"
        if isinstance(item, type):
            yield from _class(name, item)
        else:
            yield from (_function(name, item), _prose(item))


def render() -> str:
    """Return the text of the page."""
    public = {name: getattr(tcfock, name) for name in tcfock.__all__}
    homes = {name: getattr(item, "__module__", "").split(".") for name, item in public.items()}
    left = set(public) - {*ALIASES, "registry"}
    parts = [INTRODUCTION.strip()]
    for title, packages in SECTIONS.items():
        names = [name for package in packages for name in sorted(left) if homes[name][1] == package]
        left -= set(names)
        parts += [f"## {title}", *_entries({name: public[name] for name in names})]
    if left:
        raise LookupError(f"SECTIONS has no place for {sorted(left)}.")
    for module in (tcfock.plot, tcfock.units, tcfock.testing):
        items = {name: getattr(module, name) for name in module.__all__}
        parts += [f"## `{module.__name__}`", _prose(module), *_entries(items)]
    return "\n\n".join(parts) + "\n"


if __name__ == "__main__":
    PAGE.write_text(render(), encoding="utf-8")
