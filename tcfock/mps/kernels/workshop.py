"""The arrays that the threads of a sweep share.

A *charge* is the number of particles of each species on one side of a bond, written as one index
with mixed radices. The largest index is the whole gas, so the charges of the two sides add up to
it. A *block* is the kept states of all sites on one side, in which their Hamiltonian is diagonal.
A *side* is a block with one more site. The two-site state θ has a matrix for each charge, whose
rows are the states of the side behind the bond, and whose columns are those of the side ahead.

No kernel allocates any of these. One that lacks room says how much it needs, and changes nothing.
"""

from typing import NamedTuple

from tcfock._types import Array, FloatArray, IntArray

STEPS = 6
"""The most products of the Hamiltonian with each state, at one bond."""

GEMM, YIELD, THREADS, TARGETS, DIRECTION, RELAXING, SITE, ALIVE, NEEDED, STAGE = range(10)
"""Places in `Workshop.now`: the addresses of two routines; the numbers of threads and of wanted
states; +1 or −1; whether the energy is lowered, or the state only rewritten; the site of the
centre; how many of the wanted states exist yet; the room that is lacking; the present stage."""
ACTIVE, SIZE, VECTORS, CENTRE, SUMS, SUMS_EACH, SCRATCH, SCRATCH_EACH, WIDEST = range(10, 19)
"""More of them: θ's numbers of charges and of elements; the number of vectors so far; the size of
one state's centre; the places and sizes of the charges' sums and the threads' scratch in `room`;
and the most states that any bond of this pass has kept."""
WEIGHT, TOLERANCE, OVERSHOOT, SHIFT, FLOOR, LEAST, DISCARDED, WORK = range(8)
"""Places in `Workshop.numbers`: the weight to drop at a bond; the gain in energy below which its
iteration stops; the factor on the change of θ; the energy that is taken off H; the preconditioner's
least denominator; the least weight of a kept state; and the sums of dropped weights and work."""
JOIN, MULTIPLY, CORRECT, DECOMPOSE, KEEP, LOWER = range(6)
"""The stages of a step that have a task for each charge."""
BEGIN, FINISHED, LACKS_ROOM, LACKS_STORE = range(6, 10)
"""What comes before those, and the ways in which a run ends."""


class Charges(NamedTuple):
    """How the states of a site change the charges. An entry is −1 where there is none such.

    Attributes:
        raised: The state with one more particle, as [state, species].
        lowered: The state with one fewer.
        amplitudes: The factor √(n + 1) of adding that particle.
        without: The charge less that of a site's state, as [charge, state].
        fewer: The charge with one particle fewer, as [charge, species].
        more: The charge with one more.
    """

    raised: IntArray
    lowered: IntArray
    amplitudes: FloatArray
    without: IntArray
    fewer: IntArray
    more: IntArray


class Store(NamedTuple):
    """The matrix-product state. Its records lie at both ends of `values`, around a gap.

    A site's record has the block that ends with it, and then its tensor. That is a matrix for each
    state of the site and each charge, from the bond nearer to the centre to the farther one. The
    centre's record has only a tensor, once for each wanted state.

    Attributes:
        sizes: How many states are kept, as [bond, charge on the side away from the centre].
        held: Which states each site's tensor has matrices for.
        spans: Where each site's record begins, where its tensor does, and where it ends.
        values: The records. The first number is 0, the energy of a block without any site.
    """

    sizes: IntArray
    held: IntArray
    spans: IntArray
    values: Array


class Block(NamedTuple):
    """A block's sizes, and where its numbers lie in the store.

    Attributes:
        energies: The place of each charge's.
        hops: For each charge and species, the place of the matrix that takes a particle off the
            last site. Its adjoint follows it.
    """

    sizes: IntArray
    energies: IntArray
    hops: IntArray


class Side(NamedTuple):
    """A block with one more site. Its states of one charge are ordered by the state of that site.

    Attributes:
        starts: Where each state of the site begins, and then their number, as [charge, state].
        matrices: The places of the site's matrices in the store, as [charge, state].
        onsite: The energy of each state of the site.
        hopping: For each species, the amplitude J between the site and the block.
    """

    block: Block
    starts: IntArray
    matrices: IntArray
    onsite: FloatArray
    hopping: FloatArray


class Workshop(NamedTuple):
    """All that a step reads and writes.

    Attributes:
        onsite: The energy of each state of each site.
        hopping: The amplitude J, as [bond, species].
        allowed: Which states of each site may be used in this pass.
        weights: Their probabilities, as of the last step there.
        fresh: The block that the step makes.
        at: Where each charge's matrix begins in θ.
        order: The charges that θ has, with the costliest at both ends.
        room: Davidson's vectors, their images under H, the charges' sums, and scratch.
        small: Four matrices among those vectors: overlaps, H, orthonormal and best combinations.
        energies: Those of the wanted states.
        board: The counters by which the threads share the tasks.
    """

    charges: Charges
    store: Store
    behind: Side
    ahead: Side
    fresh: Block
    onsite: FloatArray
    hopping: FloatArray
    allowed: IntArray
    weights: FloatArray
    at: IntArray
    order: IntArray
    room: Array
    small: Array
    energies: FloatArray
    now: IntArray
    numbers: FloatArray
    board: IntArray
