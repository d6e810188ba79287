"""The tuning of `converge`: its thresholds, safety factors and estimates of cost.

Those that set the size of an error bar were chosen on seeds below 20,000 of the study in
`benchmarks`, which reports on other seeds. Run that study again after changing one.
"""

from typing import final

import attrs


@final
@attrs.frozen
class SeriesTuning:
    """Extrapolation in the size of the basis."""

    safety: float = 3.5
    """An error bar is this many times the fit's drift, so that it holds for 99% of the study."""
    most_terms: int = 8
    """Fits with more terms magnify the solver's noise by more than they gain."""
    steepest_fall: float = 10.0
    """A bar falls by at most this factor in one step, since fits can agree by chance."""
    most_surplus: int = 2
    """A fit of an observable may average over so many more points than it needs. With more, it
    reaches back to bases so coarse that it loses accuracy."""
    own_error: float = 2e-8
    """The relative error of an observable itself; that of dE/dg comes from a finite difference."""
    patience: int = 8
    """After so many steps in a row that fail to lower the error, it is taken to be rounding."""
    failed_step: int = 3
    """A solve that fails counts as so many such steps, so the third in a row ends the run."""


@final
@attrs.frozen
class SelectionTuning:
    """Extrapolation in the number of selected states. A ratio is of one change to the last."""

    steps: int = 3
    """The fewest changes from space to space that give two ratios to compare."""
    fastest: float = 0.55
    """The least ratio that is believed, since the missing pairs of high momentum give 0.5."""
    slowest: float = 0.9
    """Changes of one sign with a larger ratio are not converging, and get no error bar."""
    alternating: float = 0.6
    """The largest ratio assumed for changes of varying sign, which partly cancel."""
    steady: float = 1.3
    """The safety factor for changes with a steady ratio, which are extrapolated."""
    erratic: float = 2.2
    """The safety factor for all others."""
    brief: float = 1.7
    """A further factor for each change short of five, since early ones can cancel for a while."""
    steepest_fall: float = 5.0
    """As for bases, but less, since a space gains less in a step."""
    observable: float = 0.7
    """The ratio assumed for an observable, which errs in first order of the missing amplitudes."""
    smaller: tuple[float, float] = (1.7, 1.3)
    """The basis is compared with two that are smaller by these factors: enough to differ from it,
    and yet to follow the same power law."""
    patience: int = 6
    """After so many spaces in a row that fail to lower the error, selection does not pay."""
    most_failures: int = 3
    """Each unphysical solve enlarges the basis, and more than these would cost too much."""
    after_failure: float = 1.5
    """The basis then grows by this factor, since unphysical states belong to small bases."""
    negligible: float = 0.1
    """A basis error below this fraction of the other errors is reused for the next space."""
    widening: tuple[float, float] = (1.4, 1.2)
    """If the tails are cut off, the decay within the reach grows by the first factor. The reach
    grows about as its square root, so the basis grows by the second to keep its resolution."""
    still_to_change: float = 1.5
    """An observable may yet change by so many times its last step, as a ratio of 0.6 implies."""
    condition: tuple[float, float] = (5.0, 50.0)
    """A factor that displaces the cloud magnifies the error of a selection. Beyond the first of
    these magnifications `TMatrix` is faster, and beyond the second the energy is far off."""


@final
@attrs.frozen
class GrowthTuning:
    """When selection enlarges its basis. It must then go through all its spaces again."""

    leap: float
    """The largest factor by which the basis grows at once."""
    share: float
    """The basis grows only if its error exceeds this fraction of the tolerance."""
    of_space: float
    """Its error must also exceed this fraction of the error from the states left out."""
    finish: float = 0.0
    """It stays if the latter error is below so many tolerances, and its own below half of one."""


@final
@attrs.frozen
class BasisTuning:
    """The sizes of the bases, and how far their orbitals reach on the open line."""

    growth: float = 0.16
    """A step adds this share of the orbitals. Wide steps keep the fit well conditioned."""
    growth_of_all: float = 0.45
    """Or this, divided by the number of particles, so that the states grow by about 60%."""
    tail_share: float = 0.03
    """The part of the tolerance that the cut-off tails may use. It is cheap to keep small."""
    decay: tuple[float, float] = (8.0, 32.0)
    """The density falls by so many factors of e within the reach: from where the WKB estimate
    starts to hold, to where the tails are below rounding."""
    kinked: float = 1.5
    """With a δ barrier it must fall by so many times more. The oscillations that the barrier causes
    interfere with the tail at the edge, and that error is linear in the tail's amplitude."""
    sampled_decay: float = 5.0
    """Where a state's tails are measured; further out, the basis's oscillations would hide them."""
    tail_alarm: float = 0.4
    """The reach is widened if the tails use this part of the tolerance; the fit needs the rest."""
    escaped: float = 1e-4
    """It counts as reaching them with so many particles in the outer tenth."""
    most_widenings: int = 4
    """A gas that still fills the orbitals after so many widenings is probably not bound."""
    resolved: float = 0.1
    """A one-body level follows its power law once its error is this part of the level spacing."""
    largest_first: tuple[int, int] = (30_000, 400)
    """The most states and modes to start from, so that the four bases of a first bar are cheap."""
    bound_waves: float = 3.0
    """A cluster's binding shows only from so many times its wave number on. `TMatrix` needs about
    twice that number for a trimer, since the orbitals resolve less away from their centre."""
    magnified: float = 4.0
    """An observable's relative error from an unresolved feature is taken as this many times the
    energy's, in units of the level spacing."""


@final
@attrs.frozen
class TrackingTuning:
    """Following a level while others may cross it."""

    margin: float = 4.0
    """A level is dropped once its distance exceeds this many times what that may still change."""
    most_extra: int = 6
    """The most levels followed above the wanted one in a sector, since each costs a solve."""
    choosing: int = 3
    """`near` is asked again in so many bases, since a passing level may be nearest by chance."""
    nearest: int = 3
    """So many levels near an energy are followed: the nearest, and room for one on either side."""
    same: float = 0.6
    """The squared overlap from which a state continues another; only one can have more than 0.5."""
    close: float = 0.1
    """Levels within this part of the one-body spacing are nearly degenerate, and may mix."""
    unordered: float = 8.0
    """From a cusp of so many times its largest wave number on, a basis errs by as much as the spin
    levels are apart. Below that it is cheaper to follow them by their energies."""


@final
@attrs.frozen
class CostTuning:
    """Forecasts of work, in the unit of `Method.forecast`. They are counts, so that runs repeat."""

    first_bar: tuple[int, float] = (5, 3e-3)
    """Typically, so many bases give this relative error."""
    gain_per_basis: float = 4.0
    """Each further basis typically lowers it by this factor."""
    correlation_factor: float = 4.0
    """What a state costs with a correlation factor, which brings a three-body term."""
    bosons: float = 25.0
    """What a state of bosons costs with any Hamiltonian, since their product vectorises poorly."""
    trapped: float = 5.0
    """How much more a state of fermions costs in a trap, where integrals have many points."""
    element: float = 1.5
    """The work to build and use one element of the matrix among selected states."""
    element_in_trap: float = 4.0
    """How much more an element costs in a trap, where it is a sum over points."""
    selection_exponent: float = 1.5
    """The work of selection typically grows as this power of the factor gained in the error."""
    selection_first_bar: float = 10.0
    """The first error bar takes three more spaces, which cost about so many times the last."""
    overhead: int = 1000
    """What the integrals and tables of a basis cost, counted in states."""
    trial_share: float = 0.15
    """The part of the work that may go into trying an alternative, which is lost if it is worse."""
    takeover_ratio: float = 10.0
    """An alternative takes over if its error is this many times smaller. Early errors are rough."""
    steps_to_trust: int = 6
    """A forecast is believed after so many steps; earlier ones can be far too gloomy."""
    affordable: float = 3e8
    """The work of about a minute, after which a user is likely to stop the run."""
    horizon: float = 30.0
    """If every plan needs more than that, they compete to lower the best error by this factor."""
    selected_from: int = 5
    """With fewer particles than this, a series through small bases always beats selection."""
    selection_entry: float = 3e6
    """All states are kept up to this work, a little under a second, as they serve every purpose."""
    easy_correlation: float = 20.0
    """In a trap, selection finds the correlation energy to a part in so many for that work."""
    hopeless: float = 1e13
    """The work of weeks."""
    observed_entry: float = 30.0
    """With `observe` they are worth a wait that is so many times longer."""
    strong_cusp: float = 3.5
    """The cusp, over the gas's own wave number, from which `TMatrix` gives more digits a second."""
    dilute_gamma: float = 12.0
    """From this value of Lieb's γ on, a correlation factor does not make the vector sparse."""


@final
@attrs.frozen
class ProbeTuning:
    """The effort that goes into the functions of `observe`."""

    bases: int = 4
    """So many bases in a row must resolve a probe, as the first error bar of a fit needs."""
    most_modes: int = 250
    """Without `max_modes`, a probe must first be resolved within so many modes."""
    most_work: float = 5e5
    """The same for the states times the modes. Each basis that follows then takes seconds."""
    beyond_energy: float = 3.0
    """If that is more, the work may be so many times that of the energy's last basis."""
    rough: float = 0.1
    """A probe that has needed more basis gets more while its relative error exceeds this."""
    patience: int = 12
    """It gets at most so many, since a value of zero has no relative error."""
    widening: float = 2.0
    """If a probe lies beyond the reach, the decay within the reach grows by this factor."""
    energy_first: float = 0.1
    """For this part of `max_seconds`, selected states are not observed. Most runs end sooner."""
    grace: float = 0.5
    """The seconds by which functions may overrun, since a solved basis is worth a quick one."""


@final
@attrs.frozen
class GridTuning:
    """The grids of `Dmrg`."""

    phase: float = 1.0
    """The first spacing, times the gas's largest wave number. Coarser grids leave the series."""
    bound: float = 2.0
    """A bound cluster counts with so many times its wave number."""
    fewest: int = 15
    """The fewest cells, so that a smooth potential is resolved."""
    growth: float = 1.25
    """The ratio of two successive spacings. Wide steps keep the fit well conditioned."""
    for_features: float = 1.15
    """A grid may be finer by this factor, so that steps, kinks and δ functions lie well on it."""
    decay: float = 25.0
    """Within the window the densities fall by so many factors of e, which is below any weight."""
    widening: float = 1.6
    """If the gas yet reaches its ends, the window grows by this factor."""
    escaped: float = 1e-4
    """It counts as reaching them with so many particles in the outer tenth."""
    most_widenings: int = 4
    """A gas that still reaches them then is not bound."""
    noise: tuple[float, float] = (0.003, 0.03)
    """The part of the tolerance that one grid may err by, in a series of all powers and in one of
    even powers. The fit magnifies it."""
    slow: float = 0.2
    """The part for a stall that is handed on from grid to grid, which the fit does not magnify."""
    observed: float = 1.5e-3
    """With `observe` it is at most this, times the relative error that observables aim at, times a
    level spacing. They are not extrapolated in the weight."""
    roughest: float = 1e-4
    """It is at most this part of a particle's kinetic energy, so that the state is of some use."""
    most_grids: int = 8
    """Up to so many are solved for an observable, once the energy has converged."""
    most_terms: int = 6
    """Fits with more terms magnify the noise by more than they gain."""
    safety: float = 2.5
    """An error bar is this many times the change by the fit's last term."""
    steepest_fall: tuple[float, float] = (0.08, 0.01)
    """A term counts as at least this part of the one before, in the two kinds of series."""
    observable: float = 1.2
    """A further factor for observables, whose interpolation errs irregularly."""
    floor: float = 0.3
    """No error within an array is taken to be less than this part of the largest."""
    unsettled: float = 0.4
    """An observable may yet change by this part of its change since the weight before."""
    one_body: float = 3.0
    """The gas may err by so many times as much as its one-body levels do in the same fit."""
    gap_change: float = 6.0
    """A gap may yet change by so many times its last step, which is thrice what a² would give."""


@final
@attrs.frozen
class SweepTuning:
    """The sweeps of `Dmrg` on one grid."""

    first: float = 1e-6
    """The weight to begin with. With a larger one the sweeps stick."""
    finest_first: float = 1e-10
    """At strong repulsion it begins lower, down to this."""
    least: float = 1e-14
    """Below this weight the density matrices are only rounding."""
    step: float = 12.0
    """The largest ratio of two successive weights. One sweep can make up for that."""
    least_step: float = 5.0
    """The least, so that the line through the two has a clear slope."""
    restart: float = 100.0
    """A finer grid begins at so many times the weight that the one before has ended with."""
    slope: float = 6.0
    """The energy typically rises by so many times J and the weight that a pass has dropped."""
    unsure: float = 0.4
    """The part of the extrapolation to no discarded weight that counts as its error."""
    settled: tuple[float, float] = (2.0, 0.1)
    """The sweeps go on until the rest is so many times the truncation's cost: on the way, and at a
    weight that is small enough for the tolerance."""
    jitter: float = 0.02
    """A gain below this part of that cost comes from the truncation, and shows no rate."""
    overshoot: tuple[float, float] = (1.25, 1.5)
    """Each change is taken so many times, the second if the gas relaxes slowly."""
    slowest: float = 0.98
    """The largest ratio of two sweeps' gains that is believed."""
    soon: tuple[float, float] = (2.0, 8.0)
    """The next few sweeps are taken to gain between so many times as much as the last."""
    exchange: float = 165.0
    """In a sweep, the order of N particles relaxes by this times k a/(γ N²), where γ = m g/k."""
    most: int = 150
    """The most sweeps at one weight."""
    couplings: tuple[float, ...] = (2.0, 6.0, 20.0)
    """The values of γ through which a stronger repulsion between species is reached."""
    tunnelling: float = 0.02
    """A barrier may trap particles if their number on one side has less than this variance. The
    tail that would lead them over it is about the square of that, and can be truncated away."""
    spare: int = 2
    """So many more excited states than are wanted are looked for at first."""
    most_targets: int = 24
    """The most states that share the sweeps."""
    most_branches: int = 4
    """The most phases, or ways to fill separate wells, that are followed over the grids."""


@final
@attrs.frozen
class GridCostTuning:
    """The forecasts of `Dmrg`, in the unit of `Method.forecast`."""

    first: float = 1.5e4
    """The work on the first grid, over the number of particles to the power 1.5."""
    mixing: float = 3.5
    """It grows by this factor for each bit of entropy in a particle's species."""
    growth: float = 1.5
    """Each grid costs so many times the one before."""
    first_bar: float = 3e-5
    """The relative error that the first bar typically has."""
    bond: float = 4.5
    """Each species of n particles multiplies the states of a bond by this times n^(3/4)."""
    memory: float = 4.0
    """The least bytes of a run, over the square of those states and the number of particles. Most
    gases take ten times as much."""
    gain: float = 10.0
    """Each further grid typically lowers it by this factor."""


GRIDS, SWEEPS, GRID_COST = GridTuning(), SweepTuning(), GridCostTuning()
SERIES, SELECTION, BASES = SeriesTuning(), SelectionTuning(), BasisTuning()
TRACKING, COST, PROBES = TrackingTuning(), CostTuning(), ProbeTuning()
GROWTH_ON_A_RING = GrowthTuning(leap=3.0, share=0.2, of_space=0.05, finish=4.0)
"""With a correlation factor few plane waves are selected, and the rest are free: so grow early."""
GROWTH_WITH_A_FACTOR = GrowthTuning(leap=1.7, share=0.5, of_space=0.3)
"""In a potential every orbital costs integrals."""
GROWTH_WITHOUT_A_FACTOR = GrowthTuning(leap=1.7, share=0.5, of_space=1.0)
"""The cusp then needs states in every new orbital, so grow only when the basis limits the error."""
