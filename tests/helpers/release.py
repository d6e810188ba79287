"""What a release promises: its names, signatures, defining modules, numbers and files.

`python -m tests.helpers.release COMMIT` records them in `tests/data/`, once for each release, with
that release installed. Systems and questions are Python expressions, so that a record stands alone.
"""

import contextlib
import functools
import importlib
import inspect
import json
import re
import sys
import warnings

import attrs
import numpy as np

import tcfock as tc
from tests.helpers.reference import DATA
from tests.helpers.user_classes import Extended

PACKAGES = ("tcfock", "tcfock.plot", "tcfock.units", "tcfock.testing", "tcfock.registry")
ALIASES = dict.fromkeys(["Array", "ComplexArray", "FloatArray", "IntArray"], "tcfock._types")
ALIASES["SparseMatrix"] = "tcfock.operator"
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
    "TMatrix(Gas([Fermions(2), Fermions(1)], 30.0), PlaneWave(9))",
    "TMatrix(Gas([Bosons(3)], float('inf'), HarmonicTrap()), HarmonicOscillator(9))",
    "TMatrix(Gas([Bosons(2), Fermions(1, 2.0)], -2.0, HarmonicTrap()), HarmonicOscillator(8))",
    "Transcorrelated(Gas([Bosons(5)], 6.0), PlaneWave(9), DensityFactor())",
    "Transcorrelated(Gas([Fermions(2), Fermions(2)], 3.0, HarmonicTrap()), HarmonicOscillator(8),"
    " DensityFactor())",
    "Transcorrelated(Gas([Fermions(2), Bosons(1)], 4.0, flux=[0.2, -0.1]), PlaneWave(9))",
    "Bare(Gas([Bosons(3)], 2.0, Delta(3.0, 0.1), flux=0.3), PlaneWave(9))",
    "Transcorrelated(Gas([Bosons(3)], 2.0, Delta(3.0), flux=0.3), PlaneWave(9))",
    "Renormalized(Gas([Bosons(2)], 2.0, HarmonicTrap() + Delta(-0.5, 0.4)), HarmonicOscillator(9))",
    "TMatrix(Gas([Bosons(2)], 9.0, HarmonicTrap() + Delta(2.0)), HarmonicOscillator(10))",
    "Transcorrelated(Gas([Bosons(2), Fermions(1, 3.0)], 2.0, [HarmonicTrap(), HarmonicTrap(2.0)]),"
    " HarmonicOscillator(8, centre=0.1, by_mass=[(3.0, 2.0, 0.0)]))",
    "Extended(Gas([Fermions(2), Fermions(1)], 3.0), PlaneWave(9),"
    " lambda basis: [PairPotential(0, 1, lambda r: 5 * np.exp(-40 * r**2))])",
    "Extended(Gas([Bosons(3)], 1.0, HarmonicTrap()), HarmonicOscillator(8),"
    " lambda basis: [OneBody(0, basis.potential(FunctionPotential(np.sin), 1.0))])",
]
_GASES = [
    "Gas([Bosons(3)], 6.0), PlaneWave(9)",
    "Gas([Fermions(2), Fermions(1)], 5.0, flux=0.2), PlaneWave(9)",
    "Gas([Fermions(2), Fermions(1)], 2.0, HarmonicTrap()), HarmonicOscillator(9)",
    "Gas([Bosons(3), Fermions(1, 2.0)], 1.0, HarmonicTrap()), HarmonicOscillator(7)",
]
_MANY = "Transcorrelated(Gas([Bosons(4), Bosons(1)], 3.0), PlaneWave(11), DensityFactor())"
_TRAPPED = "Bare(Gas([Fermions(2), Fermions(2)], 1.5, HarmonicTrap()), HarmonicOscillator(9))"
_EVOLVED = (
    "next(evolve(solve(Transcorrelated(Gas([Bosons(3)], 1.0, HarmonicTrap()),"
    " HarmonicOscillator(9))), Transcorrelated(Gas([Bosons(3)], 1.5, HarmonicTrap(1.1)),"
    " HarmonicOscillator(9)), [0.4]))"
)
RESULTS = [
    *(
        f"solve({kind}({gas}), states=3)"
        for kind in ("Bare", "Transcorrelated", "TMatrix")
        for gas in _GASES
    ),
    "solve(Renormalized(Gas([Bosons(3)], 4.0, Delta(2.0, 0.1), flux=0.3), PlaneWave(9)))",
    "solve(Transcorrelated(Gas([Bosons(2)], 4.0, Delta(2.0, 0.1), flux=0.3), PlaneWave(11)))",
    f"solve({_MANY}, space=Selected(1e-3))",
    f"solve({_TRAPPED}, space=EnergyCut(6))",
    f"solve(TMatrix({_GASES[2]}), space=EnergyCut(7))",
    f"solve({_TRAPPED}, sector=Spin(1) & Parity(-1))",
    "solve(Transcorrelated(Gas([Fermions(2), Fermions(2)], 4.0), PlaneWave(9)),"
    " sector=Momentum(0) & Exchange(+1))",
    "solve(TMatrix(Gas([Bosons(2)], -9.0, HarmonicTrap()), HarmonicOscillator(12),"
    " bound_pairs=False), sector=Parity(+1), near=2.1)",
    f"solve(Transcorrelated({_GASES[0]}), sector=Momentum(1), near=100.0)",
    _EVOLVED,
]
FILES = {
    "evolved_v2.h5": _EVOLVED,
    "selected_v2.h5": f"solve({_MANY}, space=Selected(1e-2))",
    "flux_v2.h5": f"solve(TMatrix({_GASES[1]}), states=2)",
    "state_v2.h5": f"solve({_TRAPPED}, sector=Spin(0)).states[0]",
    "extrapolation_v2.h5": "converge(Transcorrelated(Gas([Bosons(2), Fermions(1)], 4.0, flux=0.1),"
    " PlaneWave(7)), 1e-4, observe={'contact': contact, 'rho': lambda s: density_matrix(s, x, 0)})",
}
"""What is saved under each name."""
RESUMABLE = {
    "checkpoint_converge_e9824b1.h5": "converge(Transcorrelated(Gas([Fermions(2), Fermions(2)],"
    " 3.0), PlaneWave(9)), 1e-4, Momentum(1), solver=Davidson(), checkpoint=path)",
    "checkpoint_selected_e9824b1.h5": f"solve({_MANY}, Davidson(), 1, Momentum(1),"
    " space=Selected(1e-3), checkpoint=path)",
    "sweep_observed_e9824b1.jsonl": "sweep(lambda g: Gas([Bosons(2)], g, flux=0.2), {'g': [1, 4]},"
    " observe={'slope': energy_slope, 'rho': partial(density_matrix, x=x, y=0.0)}, path=path)",
    "sweep_followed_e9824b1.jsonl": "sweep(lambda g: TMatrix(Gas([Bosons(2)], g, HarmonicTrap()),"
    " HarmonicOscillator(8)), {'g': [1, 2]}, states=2, sector=Parity(+1), near=3.4, path=path)",
    "sweep_selected_e9824b1.jsonl": "sweep(lambda g: Transcorrelated(Gas([Bosons(4)], g,"
    " Delta(1.0)), PlaneWave(9)), {'g': [1, 2]}, space=Selected(1e-3), solver=Dense(), path=path)",
}
"""Calls that write the file `path` as they go, and resume from it."""
QUESTIONS = [
    "r.energies",
    "[s.energy, len(s.vector)]",
    "s.time + 0",
    "[r.energy, r.error, r.converged, *np.ravel([step[:5] for step in r.table])]",
    "np.hstack([*r.values.values(), *r.errors.values()])",
    "contact(s)",
    "energy_slope(s)",
    "current(s)",
    "density(s, x)",
    "density(s, x, species=1)",
    "pair_correlation(s, x, 0.1)",
    "pair_correlation(s, x, 0.1, species=(0, 0), normalized=True)",
    "three_body_correlation(s, x)",
    "density_matrix(s, x, 0.1)",
    "phi_density_matrix(s, x, 0.1)",
    "momentum_distribution(s, k)",
    "phi_momentum_density(s, k)",
    "natural_occupations(s, count=4)",
    "abs(natural_orbitals(s, x, count=1))",
    "entanglement_entropy(s)",
    "expectation(s, lambda x: x**2 + 1j * np.cos(3 * x))",
    "total_spin(s)",
    "abs(wave_function(s, np.linspace(-0.4, 0.3, s.hamiltonian.gas.particles)))",
    "abs(s.vector) ** 2 @ occupations(s)[:, 0]",
    "np.linalg.norm(left_vector(s))",
    "abs(overlap(s, solve(quenched)))",
    "abs(matrix_element(s, np.cos, solve(quenched)))",
    "thermal_energy(r, 0.05 * s.energy)",
    "thermal_entropy(r, 0.05 * s.energy)",
    "thermal_average(r, contact, 0.05 * s.energy)",
    "structure_factor(s, unit, unit**2 * np.array([0.5, 1, 2]), width=unit**2 / 3)",
    "rf_spectrum(s, unit * np.array([-1, 0, 1]), g=0.5, width=unit, shape='lorentzian')",
    "[[one.energy, abs(overlap(s, one)), *pair_correlation(one, x, 0.1)]"
    " for one in evolve(s, quenched, [(s.time or 0) + 0.5 / unit**2])]",
]
"""What is asked of a result `r` and its lowest state `s`. No answer depends on a state's phase."""


def evaluate(expression, **names):
    """Evaluate an expression with the names of tcfock, a few of the tests', and `names`."""
    x = np.array([-0.35, 0.1, 0.22])
    ours = {"np": np, "partial": functools.partial, "Extended": Extended, "DATA": DATA, "x": x}
    return eval(expression, vars(tc) | ours | names)


def energies(system):
    return tc.solve(evaluate(system), states=2).energies.tolist()


def ask(question, result):
    """Return a question's real and imaginary parts, and the classes of the warnings it gives."""
    state = getattr(result, "states", [getattr(result, "state", result)])[0]
    H = state.hamiltonian
    unit = 2 * np.pi if H.basis.periodic else 1.0
    quenched = attrs.evolve(H, gas=attrs.evolve(H.gas, g=0.8 * H.gas.g))
    names = {"unit": unit, "k": unit * np.array([0, 1, -2, 9]), "quenched": quenched}
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        value = np.ravel(evaluate(question, r=result, s=state, **names)).astype(complex)
    parts = [*value.real, *value.imag] if value.imag.any() else value.real
    said = {one.category.__name__ for one in caught if issubclass(one.category, tc.TcfockWarning)}
    return [float(f"{part:.12g}") for part in parts], sorted(said)


def answers(expression):
    """Ask every question that has a meaning for this result."""
    result, found = evaluate(expression), {}
    for question in QUESTIONS:
        with contextlib.suppress(tc.TcfockError, AttributeError, TypeError):
            found[question] = ask(question, result)
    return found


def outcome(result):
    """Return the numbers of a result, or all the rows of a sweep, as JSON holds them."""
    if isinstance(result, tc.SweepTable):
        return [
            {key: str(np.asarray(cell).tolist()) for key, cell in row.items()} for row in result
        ]
    return {"energy": result.energy}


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


def record():
    """Write the sample files that are missing, and return the record of the installed release."""
    for name, expression in FILES.items():
        if not (DATA / name).exists():
            tc.save(DATA / name, evaluate(expression))
    plugins = {
        "box",
        "double-well",
        "optical-lattice",
        "smooth",
        "lee-suzuki",
        "lobpcg",
        "few-excited",
    }
    return {
        "names": names(),
        "entry_points": {
            name: sorted(set(getattr(tc.registry, name).names()) - plugins)
            for name in tc.registry.__all__[1:]
        },
        "energies": {system: energies(system) for system in SYSTEMS},
        "answers": {
            expression: answers(expression)
            for expression in [*RESULTS, *(f"load(DATA / {name!r})" for name in FILES)]
        },
        "resumable": {
            name: [call, outcome(evaluate(call, path=DATA / name))]
            for name, call in RESUMABLE.items()
        },
    }


if __name__ == "__main__":
    text = json.dumps(record(), indent=1)
    text = re.sub(r"(?m)\[$([^][{}]*?)\s+\]", lambda m: f"[{' '.join(m[1].split())}]", text)
    with (DATA / f"release_{sys.argv[1]}.json").open("x") as file:
        print(text, file=file)
