"""The rows of the data files as objects."""

import json
from pathlib import Path

import tcfock as tc

ROOT = Path(__file__).parents[2]
DATA = ROOT / "tests" / "data"
SPECIES = {"fermions": tc.Fermions, "bosons": tc.Bosons}


def rows(name):
    return json.loads((DATA / f"{name}.json").read_text())


def label(row):
    species = "+".join(f"{one['count']}{one['statistics'][0]}" for one in row["species"])
    keys = ("g", "modes", "hamiltonian", "factor", "three_body")
    return "-".join([species, *(str(row[key]) for key in keys if key in row)]).replace(" ", "")


def gas_of(row, potential=None):
    species = [SPECIES[one["statistics"]](one["count"], one["mass"]) for one in row["species"]]
    return tc.Gas(species, row["g"], potential)


def hamiltonian_of(row, basis, potential=None):
    options = {}
    if "factor" in row:
        factor = dict(row["factor"])
        options["factor"] = tc.registry.correlation_factors.create(factor.pop("name"), **factor)
        options["three_body"] = row["three_body"]
    gas = gas_of(row, potential)
    return tc.registry.hamiltonians.create(row["hamiltonian"], gas, basis, **options)


def fermions(*counts, g, potential=None):
    return tc.Gas([tc.Fermions(count) for count in counts], g, potential)


def bosons(count, g, potential=None):
    return tc.Gas([tc.Bosons(count)], g, potential)
