"""What a release promises: its names, signatures, defining modules and finite-basis energies.

`python -m tests.helpers.release > tests/data/release_<commit>.json` records them, once for each
release.
"""

import importlib
import inspect
import json
import re

import attrs

import tcfock as tc

PACKAGES = ("tcfock", "tcfock.plot", "tcfock.units", "tcfock.testing", "tcfock.registry")
ALIASES = {"Array": "tcfock._types", "ComplexArray": "tcfock._types", "FloatArray": "tcfock._types"}
SYSTEMS = [
    "Bare(Gas([Fermions(2), Fermions(1)], 3.0), PlaneWave(8, 1.3))",
    "Bare(Gas([Bosons(2), Fermions(1, 2.0)], -1.0, HarmonicTrap(1.5)), HarmonicOscillator(7))",
    "Renormalized(Gas([Bosons(3)], float('inf')), PlaneWave(9))",
    "Renormalized(Gas([Fermions(2), Fermions(1)], 20.0, HarmonicTrap()), HarmonicOscillator(9))",
    "Transcorrelated(Gas([Fermions(3), Fermions(3)], 10.0), PlaneWave(9))",
    "Transcorrelated(Gas([Bosons(4)], 100.0), PlaneWave(11))",
    "Transcorrelated(Gas([Bosons(10)], 5.0), PlaneWave(7))",
    "Transcorrelated(Gas([Bosons(2), Fermions(1, 3.0)], -6.0), PlaneWave(9, 2.0))",
    "Transcorrelated(Gas([Bosons(3)], 5.0, HarmonicTrap()), HarmonicOscillator(10, 1.5))",
    "Transcorrelated(Gas([Bosons(6)], 1.0, HarmonicTrap()), HarmonicOscillator(8))",
    "Transcorrelated(Gas([Fermions(2), Fermions(1)], 4.0, FunctionPotential(lambda x: x**4 + x)),"
    " HarmonicOscillator(9, 2.0))",
    "Transcorrelated(Gas([Bosons(2)], 4.0, FunctionPotential(lambda x: 30 * x**2)), PlaneWave(9))",
    "Transcorrelated(Gas([Fermions(2), Fermions(1)], -5.0), PlaneWave(9), SharpCutoff(beta=0.4),"
    " 'approximate')",
    "Transcorrelated(Gas([Bosons(3)], 2.0, HarmonicTrap()), HarmonicOscillator(8), Exponential(),"
    " 'none')",
    "Transcorrelated(Gas([Bosons(3)], 8.0), PlaneWave(9), TwoBodyExact())",
]


def energies(system):
    return tc.solve(eval(system, dict(vars(tc))), states=2).energies.tolist()


def _text(value):
    return re.sub(r" at 0x[0-9a-f]+", "", repr(value))


def parameters(function):
    """Return the name, kind and default of each parameter; the default is None if it has none."""
    try:
        found = inspect.signature(function).parameters.values()
    except (TypeError, ValueError):
        return None
    return [
        [one.name, one.kind.name, None if one.default is one.empty else _text(one.default)]
        for one in found
    ]


def members(kind):
    """Return the parameters of each public method of a class, and None for each attribute."""
    own = [base for base in kind.__mro__ if base.__module__.startswith("tcfock")]
    names = {name for base in own for name in vars(base) if not name.startswith("_")}
    names |= {field.name for field in attrs.fields(kind)} if attrs.has(kind) else set()
    return {
        name: parameters(member)
        if inspect.isfunction(member := getattr(kind, name, None))
        else None
        for name in sorted(names)
        if not name.startswith("_")
    }


def describe(name, item):
    if name in ALIASES:
        return {"module": ALIASES[name]}
    if not (inspect.isclass(item) or inspect.isfunction(item)):
        return {"module": None}
    entry = {"module": item.__module__, "parameters": parameters(item)}
    if inspect.isclass(item):
        entry["members"] = members(item)
        entry["abstract"] = sorted(getattr(item, "__abstractmethods__", ()))
        entry["bases"] = [base.__name__ for base in item.__mro__[1:]]
    return entry


def names():
    packages = {package: importlib.import_module(package) for package in PACKAGES}
    return {
        f"{package}:{name}": describe(name, getattr(module, name))
        for package, module in packages.items()
        for name in module.__all__
    }


if __name__ == "__main__":
    record = {
        "names": names(),
        "entry_points": {
            name: getattr(tc.registry, name).names() for name in tc.registry.__all__[1:]
        },
        "energies": {system: energies(system) for system in SYSTEMS},
    }
    plugins = {"box", "double-well", "optical-lattice", "smooth", "lee-suzuki", "lobpcg"}
    for found in record["entry_points"].values():
        found[:] = [name for name in found if name not in plugins]
    text = json.dumps(record, indent=1)
    print(re.sub(r"\[\s+([^][{}]*?)\s+\]", lambda m: f"[{' '.join(m[1].split())}]", text))
