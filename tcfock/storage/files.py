"""`save` and `load`."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Any, TypeVar, cast, overload

import numpy as np
from numpy.typing import NDArray

from tcfock.errors import FileFormatError, InputError, PluginError
from tcfock.hamiltonians.base import Hamiltonian
from tcfock.hamiltonians.t_matrix import TMatrix
from tcfock.interactions.scattering import Scattering
from tcfock.orbitals.channels import Channels
from tcfock.orbitals.frame import Frame
from tcfock.results import Extrapolation, Kept, Result, State, StateT, Step, as_value
from tcfock.states.base import ManyBodyState
from tcfock.states.evidence import Evidence
from tcfock.storage import container
from tcfock.storage.atomic import PathLike
from tcfock.storage.records import describe, rebuild, shelving
from tcfock.support.fields import recorded_arguments

_Saved = Result[ManyBodyState] | Extrapolation[ManyBodyState] | ManyBodyState
_ORIGIN = "free_orbitals/energies", "free_orbitals/labels", "free_orbitals/rotations"
_R = TypeVar("_R", Result, Extrapolation)


def _version(states: Sequence[ManyBodyState]) -> int:
    """Return the lowest version of the format whose readers understand these states."""
    if not isinstance(states[0], State) or states[0].frame.origin is not None:
        return 3
    flux = np.asarray((recorded_arguments(states[0].gas) or {}).get("flux", 0.0))
    plain = all(state.time is None and cast(State, state).kept is None for state in states)
    return 1 if plain and not flux.any() else 2


def _channels(H: Hamiltonian) -> dict[str, Channels]:
    """Name the T matrices that observables need, and whose potentials a file may fail to hold."""
    found = {}
    for part in H.interactions() if isinstance(H, TMatrix) else ():
        if isinstance(part, Scattering):
            felt = map(H.gas.potential_of, (part.a, part.b))
            if not all(V is None or V.pointlike or V.frequency for V in felt):
                found[f"t_matrices/{part.a}-{part.b}"] = part.channels
    return found


def _pack(given: Sequence[ManyBodyState]) -> tuple[dict[str, object], dict[str, NDArray[Any]]]:
    states = [state for state in given if isinstance(state, State)]
    if len(states) < len(given):
        with shelving(own := {"energies": np.array([state.energy for state in given])}):
            return {"records": describe(list(given))}, own
    frame = states[0].frame
    entries: list[dict[str, Any]] = [
        {"sector": describe(state.sector), "symmetry": describe(state.symmetry)} for state in states
    ]
    description = {
        "hamiltonian": describe(states[0].hamiltonian),
        "mask": frame.mask,
        "mirror": frame.mirror,
        "states": entries,
    }
    arrays = {
        "energies": np.array([state.energy for state in states]),
        "imaginary_parts": np.array([state.eigenvalue.imag for state in states]),
        "residuals": np.array([state.residual for state in states]),
        "orbitals/energies": frame.energies,
        "orbitals/labels": frame.labels,
        **({} if frame.rotations is None else {"orbitals/rotations": frame.rotations}),
        **dict(zip(_ORIGIN, frame.origin or (), strict=False)),
        **{f"vectors/{n}": state.vector for n, state in enumerate(states)},
    }
    with suppress(PluginError):  # it was loaded without its basis, or from an older file
        for name, channels in _channels(states[0].hamiltonian).items():
            arrays.update({name: channels.on_nodes()} if channels.meet else {})
    for n, (state, entry) in enumerate(zip(states, entries, strict=True)):
        if state.kept is not None:
            entry["space"], arrays[f"kept/{n}"] = describe(state.kept.space), state.kept.states
        if state.time is not None:
            entry["time"] = state.time
    evidence = [state.evidence for state in states]
    for n, (one, entry) in enumerate(zip(evidence, entries, strict=True)):
        if one is not None:
            entry["evidence"] = {
                "mixed": one.mixed or bool(one.rivals),
                "gain": one.gain,
                "fast_pairs": one.fast_pairs,
                "lowest": one.lowest,
                "level": one.level,
            }
            for role, other in ("coarser", one.coarser), ("unmixed", one.unmixed):
                if other is not None:
                    entry["evidence"][role], more = _pack([other])
                    arrays.update({f"{role}-{n}.{name}": array for name, array in more.items()})
    return description, arrays


def _evidence(record: Mapping[str, Any], n: int, arrays: Mapping[str, NDArray[Any]]) -> Evidence:
    def other(role: str) -> ManyBodyState | None:
        prefix = f"{role}-{n}."
        own = {key.removeprefix(prefix): arrays[key] for key in arrays if key.startswith(prefix)}
        return _unpack(record[role], own)[0] if role in record else None

    return Evidence(
        mixed=bool(record["mixed"]),
        coarser=other("coarser"),
        gain=float(record["gain"]),
        fast_pairs=bool(record.get("fast_pairs")),
        lowest=bool(record.get("lowest", True)),
        level=None if record.get("level") is None else float(record["level"]),
        unmixed=other("unmixed"),
    )


def _unpack(
    description: Mapping[str, Any], arrays: Mapping[str, NDArray[Any]]
) -> list[ManyBodyState]:
    if "records" in description:
        with shelving(dict(arrays)):
            return list(rebuild(description["records"]))
    H = rebuild(description["hamiltonian"])
    with suppress(PluginError):  # without its basis
        for name, channels in _channels(H).items():
            channels.saved.extend([arrays[name]] if name in arrays else [])
    energies, labels, rotations = _ORIGIN
    frame = Frame(
        H.gas,
        H.basis,
        arrays["orbitals/energies"],
        arrays["orbitals/labels"],
        description["mask"],
        arrays.get("orbitals/rotations"),
        description.get("mirror"),
        (arrays[energies], arrays[labels], arrays[rotations]) if energies in arrays else None,
    )
    return [
        State(
            H,
            rebuild(state["sector"]),
            complex(arrays["energies"][n], arrays["imaginary_parts"][n]),
            float(arrays["residuals"][n]),
            arrays[f"vectors/{n}"],
            rebuild(state["symmetry"]),
            frame,
            evidence=_evidence(state["evidence"], n, arrays) if "evidence" in state else None,
            kept=Kept(rebuild(state["space"]), arrays[f"kept/{n}"]) if "space" in state else None,
            time=float(state["time"]) if "time" in state else None,
        )
        for n, state in enumerate(description["states"])
    ]


def save(
    path: PathLike, result: Result[ManyBodyState] | Extrapolation[ManyBodyState] | ManyBodyState
) -> None:
    """Write a result of `solve` or `converge`, or one state, to an HDF5 file.

    All that describes its system goes with it. An existing file is replaced in one step, so a kill
    or a full disk leaves it whole.
    """
    if isinstance(result, Result):
        description, arrays = _pack(result.states)
        description.update(solver=describe(result.solver), products=result.products)
        description.update(warnings=result.warnings, method=result.method)
        container.write(path, "result", description, arrays, _version(result.states))
    elif isinstance(result, Extrapolation):
        description, arrays = _pack([result.state])
        description.update(
            converged=result.converged, bases=[describe(step.basis) for step in result.table]
        )
        for k, name in enumerate(Step._fields[:-1]):
            arrays[f"table/{name}"] = np.array([step[k] for step in result.table])
        description.update(observed=list(result.values), choice=result.choice)
        description.update(budget=describe(dict(result.budget)), warnings=result.warnings)
        for n, name in enumerate(result.values):
            arrays[f"observed/{n}"] = np.array([result.values[name], result.errors[name]])
        arrays["continuum"] = np.array([result.energy, result.error])
        container.write(path, "extrapolation", description, arrays, _version([result.state]))
    elif isinstance(result, ManyBodyState):
        container.write(path, "state", *_pack([result]), max(_version([result]), 2))
    else:
        raise InputError(
            "save(path, result) takes a result of solve or converge, or one state, not "
            f"{type(result).__name__}. A sweep writes a file of its own, if given `path`."
        )


@overload
def load(path: PathLike) -> Result | Extrapolation: ...
@overload
def load(path: PathLike, *, expect: type[_R]) -> _R: ...
@overload
def load(path: PathLike, *, expect: type[StateT]) -> StateT: ...
def load(path: PathLike, *, expect: type | None = None) -> _Saved:
    """Read what `save` wrote. No code from the file is run.

    A part that cannot be rebuilt, such as a missing plugin or a `FunctionPotential`, is replaced by
    a stand-in that explains itself when it is used. The numbers are all there.

    Args:
        path: The file.
        expect: `Result`, `Extrapolation` or the class of a state, to have the kind checked, by
            mypy too. Without it, mypy takes the file for one of the first two.

    Raises:
        FileFormatError: If the file is truncated, damaged, foreign, or from a newer release.
    """
    result: _Saved
    with container.read(path, "result", "extrapolation", "state") as (kind, description, arrays):
        states = _unpack(description, arrays)
        if kind == "state":
            result = states[0]
        elif kind == "result":
            solver, warnings = rebuild(description["solver"]), tuple(description["warnings"])
            method = description.get("method", "Diagonalization")
            result = Result(tuple(states), solver, description["products"], warnings, method=method)
        else:
            columns = [arrays[f"table/{name}"].tolist() for name in Step._fields[:-1]]
            rows = zip(*columns, map(rebuild, description["bases"]), strict=True)
            energy, error = arrays["continuum"].tolist()
            table = tuple(Step(*row) for row in rows)
            observed = {
                name: arrays[f"observed/{n}"]
                for n, name in enumerate(description.get("observed", ()))
            }
            result = Extrapolation(
                energy,
                error,
                description["converged"],
                table,
                states[0],
                values={name: as_value(both[0]) for name, both in observed.items()},
                errors={name: as_value(both[1].real) for name, both in observed.items()},
                choice=description.get("choice", ""),
                budget=rebuild(description.get("budget")) or {},
                warnings=tuple(description.get("warnings", ())),
            )
    stands_in = expect is State and kind == "state" and getattr(states[0].basis, "origin", None)
    if expect is not None and not isinstance(result, expect) and not stands_in:
        raise FileFormatError(
            f"{path} holds a result of the class {type(result).__name__}; expect that."
        )
    return result
