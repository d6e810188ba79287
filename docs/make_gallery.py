"""Redraw the gallery's figures and tables: `python docs/make_gallery.py [page ...]`.

Each page's script prints lines of `name: value`, most with `± bar`. The numbers that stand beside
them are published, or found here by routes that use nothing of tcfock.
"""

import math
import os
import re
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.integrate import cumulative_trapezoid
from scipy.optimize import brentq, root
from scipy.special import eval_hermite, rgamma

DOCS = Path(__file__).parent
TABLE = re.compile(r"(?:^\|.*\n)+", re.M)

Numbers = dict[str, float]
Columns = dict[str, Numbers]
"""The known numbers of a page, by the heading of their column."""


class Found(NamedTuple):
    """One of our numbers, with its error bar if it has one."""

    value: float
    bar: float | None = None

    @staticmethod
    def read(text: str) -> "Found":
        """Take it from a script's output or a table's cell. A bar far below rounding is none."""
        value, *bar = map(float, text.replace("−", "-").split(" ± "))
        return Found(value, bar[0] if bar and bar[0] > 1e-20 else None)


def busch(g: float, level: int = 0) -> float:
    """Return an even level of the relative motion of a trapped pair that repels."""

    def mismatch(energy: float) -> float:
        return float(math.sqrt(8) * rgamma(0.25 - energy / 2) + g * rgamma(0.75 - energy / 2))

    return float(brentq(mismatch, 2 * level + 0.5, 2 * level + 1.5))


def few_to_many() -> Columns:
    """Busch's pair, finite elements for 2 + 1, and the measurement of Wenz, Zürn et al."""
    elements = {0.35606: 0.1986886, 1.13524: 0.5463788, 2.79932: 1.0138137}
    measured = {
        0.35606: [0.1290, 0.1942, 0.2524, 0.3076, 0.3406],
        1.13524: [0.3286, 0.5257, 0.7241, 0.8601, 0.9718],
        2.79932: [0.5848, 1.0055, 1.3726, 1.6698, 1.9159],
    }
    return {
        "exact": {f"g = {g}, N = 1": busch(g) - 0.5 for g in elements}
        | {f"g = {g}, N = 2": shift for g, shift in elements.items()},
        "measured": {
            f"g = {g}, N = {n}": shift
            for g, shifts in measured.items()
            for n, shift in enumerate(shifts, 1)
        },
    }


def resonance() -> Columns:
    """The chain of three spins, whose exchange coefficient is known."""
    exchange = 27 / (8 * math.sqrt(2 * math.pi))
    slopes = {"0.5, odd": 3 * exchange, "0.5, even": exchange, "1.5, odd": 0.0}
    return {"exact": {f"slope K, S = {name}": slope for name, slope in slopes.items()}}


def tonks() -> Columns:
    """Girardeau's four bosons, whose density matrix is a difference of two determinants."""
    fine, n = np.linspace(-6, 6, 12001), np.arange(4)
    norms = np.sqrt([2.0**i * math.factorial(i) * math.sqrt(math.pi) for i in range(4)])
    orbitals = eval_hermite(n, fine[:, None]) * np.exp(-(fine[:, None] ** 2) / 2) / norms
    below = cumulative_trapezoid(orbitals[:, :, None] * orbitals[:, None], fine, axis=0, initial=0)
    step, orbitals, below = fine[40] - fine[0], orbitals[::40], below[::40]
    order = np.sign(fine[::40, None] - fine[::40])[:, :, None, None]
    signs = np.eye(4) - 2 * order * (below[:, None] - below)
    ends = np.einsum("xi,yj->xyij", orbitals, orbitals)
    matrix = np.linalg.det(signs + ends) - np.linalg.det(signs)
    occupations = np.linalg.eigvalsh(matrix * step)[::-1]
    exact = {
        "energy": float(np.sum(n + 0.5)),
        "density at x = 0": matrix[150, 150],
        "n(k) at k = 0": matrix.sum() * step**2 / (2 * math.pi),
        "contact": 4 * (1.78764571 + 2.34650806 + 1.78764571),  # 4 Σ α, from a quadrature
        "largest occupation": occupations[0],
        "second occupation": occupations[1],
    }
    return {"exact": exact}


def trimers() -> Columns:
    """The energies of Happ et al. (2019), as FewBodyToolkit.jl lists them."""
    levels = {2.2: [-2.1966, -1.0520], 22.2: [-2.7515, -1.6904, -1.3604, -1.1479, -1.0525, -1.0040]}
    return {
        "Happ et al.": {
            f"M/m = {ratio}, n = {n}": energy
            for ratio, energies in levels.items()
            for n, energy in enumerate(energies)
        }
    }


def impurity_energy(count: int, g: float, momentum: int) -> float:
    """Solve the Bethe equations of `count` bosons on a ring, one of which is marked.

    They are followed down from strong coupling. At zero momentum the mark's rapidity is
    infinite, which leaves the equations of Lieb and Liniger.
    """
    numbers = np.arange(count) - (count - 1) / 2

    def mismatch(roots: NDArray[np.float64], c: float) -> NDArray[np.float64]:
        k = roots[:count]
        waves = k + 2 * np.arctan((k[:, None] - k) / c).sum(axis=1) - 2 * np.pi * numbers
        if not momentum:
            return np.asarray(waves)
        phases = 2 * np.arctan(2 * (k - roots[count]) / c) + np.pi
        return np.append(waves - phases, phases.sum() - 2 * np.pi * momentum)

    roots = 2 * np.pi * (numbers + momentum / count)
    if momentum:
        roots = np.append(roots, 500 / math.tan(math.pi * momentum / count))
    for c in np.geomspace(1000, g, 60):
        roots = root(mismatch, roots, (c,), tol=1e-12).x
    if abs(mismatch(roots, g)).max() > 1e-8:
        raise ArithmeticError(f"The Bethe equations are not solved at momentum {momentum}.")
    return float(roots[:count] @ roots[:count] / 2)


def yrast() -> Columns:
    """The impurity whose coupling is that of the gas."""
    return {"exact": {f"n = {n}": impurity_energy(20, 4, n) for n in (0, 1, 2, 4, 6, 8, 10)}}


def ring_level(level: int, flux: float, barrier: float = 4) -> float:
    """Return a level of one particle on a ring of length 1 with a δ barrier."""

    def mismatch(k: float) -> float:
        return math.cos(k) + barrier * math.sin(k) / k - math.cos(2 * math.pi * flux)

    return float(brentq(mismatch, level * math.pi + 1e-9, (level + 1) * math.pi) ** 2 / 2)


def current() -> Columns:
    """Free bosons, Girardeau's mapping, and finite elements for a pair."""
    exact = {"N = 2, g = 10, energy": 12.674640, "N = 2, g = 10, current": -2.732518}
    for g, levels in ("0", (0, 0, 0)), ("inf", (0, 1, 2)):
        before, energy, after = (
            sum(ring_level(level, 0.25 + shift) for level in levels) for shift in (-1e-4, 0, 1e-4)
        )
        exact[f"N = 3, g = {g}, energy"] = energy
        exact[f"N = 3, g = {g}, current"] = (before - after) / 2e-4 / (2 * math.pi)
    return {"exact": exact}


def breathing() -> Columns:
    """The gap to the first even level of the relative motion: Busch's, or by finite elements."""
    elements = {0.5: 1.897204, 2: 1.829554, 8: 1.894532}
    return {
        "exact": {f"N = 2, g = {g}": busch(g, 1) - busch(g) for g in elements}
        | {f"N = 3, g = {g}": gap for g, gap in elements.items()}
    }


PAGES: dict[str, tuple[Callable[[], Columns], int]] = {
    "few-to-many": (few_to_many, 5),
    "resonance": (resonance, 5),
    "tonks": (tonks, 5),
    "trimers": (trimers, 5),
    "yrast": (yrast, 3),
    "current": (current, 5),
    "breathing": (breathing, 4),
}
"""The known numbers of each page, and how many decimals its table shows."""
PUBLISHED_DECIMALS = 4


def path_of(page: str) -> Path:
    """Return the file of a page."""
    return DOCS / "gallery" / f"{page}.md"


def run(page: str, folder: Path) -> dict[str, Found]:
    """Run a page's script in a folder, and return what it prints. A warning is an error."""
    text = path_of(page).read_text(encoding="utf-8")
    (code,) = re.findall(r"^```python\n(.*?)^```", text, re.M | re.S)
    (folder / "page.py").write_text(code, encoding="utf-8")
    done = subprocess.run(
        [sys.executable, "page.py"],
        cwd=folder,
        env=os.environ | {"MPLBACKEND": "agg", "PYTHONUTF8": "1"},
        stdin=subprocess.DEVNULL,
        capture_output=True,
        encoding="utf-8",
        timeout=280,
    )
    if done.returncode or "Warning" in done.stderr:
        raise RuntimeError(f"The script of {page} failed or warned:\n{done.stderr}")
    lines = (line.split(": ") for line in done.stdout.splitlines())
    return {name: Found.read(value) for name, value in lines}


def table(page: str, ours: dict[str, Found]) -> str:
    """Write our numbers beside the known ones."""
    references, decimals = PAGES[page]
    known = references()
    rows = [["", "tcfock", *known], ["---", *["---:"] * (1 + len(known))]]
    for name, (value, bar) in ours.items():
        cells = [f"{value:z.{decimals}f}" + (f" ± {bar:.0e}" if bar else "")]
        for heading, numbers in known.items():
            places = decimals if heading == "exact" else PUBLISHED_DECIMALS
            cells.append(f"{numbers[name]:z.{places}f}" if name in numbers else "")
        rows.append([name, *(re.sub("^-", "−", cell) for cell in cells)])
    return "".join(f"| {' | '.join(row)} |\n" for row in rows)


def redraw(page: str) -> None:
    """Replace a page's figure and table by what its script gives."""
    with tempfile.TemporaryDirectory() as folder:
        ours = run(page, Path(folder))
        shutil.copyfile(Path(folder, f"{page}.png"), DOCS / "figures" / f"gallery-{page}.png")
    text = TABLE.sub(table(page, ours), path_of(page).read_text(encoding="utf-8"), count=1)
    path_of(page).write_text(text, encoding="utf-8")


if __name__ == "__main__":
    if unknown := set(sys.argv[1:]) - set(PAGES):
        sys.exit(f"No such page: {', '.join(sorted(unknown))}. The pages are {', '.join(PAGES)}.")
    for chosen in sys.argv[1:] or PAGES:
        redraw(chosen)
