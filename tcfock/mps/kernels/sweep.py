"""The loop over the stages of a step and over the bonds, which all threads run.

The first thread does what lies between two stages, and posts their tasks. Any thread may take one,
and the first waits only for those that were taken. So a thread that comes late holds nothing up,
and no result depends on the number of threads.
"""

from tcfock.fock.jit import kernel, pasted
from tcfock.mps.kernels import atomics
from tcfock.mps.kernels import workshop as the
from tcfock.mps.kernels.davidson import choose_best, correct, leave_as_they_are, multiply_newest
from tcfock.mps.kernels.layout import begin, join
from tcfock.mps.kernels.truncation import choose_kept, decompose, keep, lower, move_on
from tcfock.mps.kernels.workshop import Workshop

TICKET, DONE, STOP, BOARD = 0, 16, 32, 48
"""Places on the board, each in a cache line of its own, and its length. The ticket holds the first
task that is left in its upper half, and the end of them in its lower."""
_HALF = 2**32
_SHARED_FROM = 400
"""A smaller θ is done before another thread could have fetched it."""
_PATIENCE = 2000
"""After so many looks in vain, a thread offers its core to any other that waits for one."""


@pasted
def _task(w: Workshop, task: int, thread: int) -> None:
    stage = w.now[the.STAGE]
    if stage == the.JOIN:
        join(w, task, thread)
    elif stage == the.MULTIPLY:
        multiply_newest(w, task, thread)
    elif stage == the.CORRECT:
        correct(w, task, thread)
    elif stage == the.DECOMPOSE:
        decompose(w, task, thread)
    elif stage == the.KEEP:
        keep(w, task, thread)
    else:
        lower(w, task)


@pasted
def _after(w: Workshop, stage: int) -> int:
    if stage == the.BEGIN:
        return begin(w)
    if stage == the.JOIN and not w.now[the.RELAXING]:
        return leave_as_they_are(w)
    if stage == the.MULTIPLY:
        return choose_best(w)
    if stage == the.DECOMPOSE:
        return choose_kept(w)
    if stage == the.LOWER:
        return move_on(w)
    return the.LOWER if stage == the.KEEP else the.MULTIPLY


@kernel
def run(w: Workshop, thread: int, pause: float) -> None:
    """Go on with the pass, until it ends, lacks room, or has done the work `pause`.

    The other threads return once the board says `STOP`.
    """
    board, now, idle, posted, alone = w.board, w.now, 0, 0, 0
    while not atomics.read(board, STOP):
        task, ticket = -1, atomics.read(board, TICKET)
        if alone:
            task = alone = alone - 1
        elif ticket // _HALF < ticket % _HALF:
            # Taking them from both ends keeps most charges in one core's cache.
            if atomics.replace(board, TICKET, ticket, ticket + (-1 if thread % 2 else _HALF)):
                task = ticket % _HALF - 1 if thread % 2 else ticket // _HALF
        elif not thread and atomics.read(board, DONE) == posted:
            now[the.STAGE] = stage = _after(w, now[the.STAGE])
            if stage > the.BEGIN or (stage == the.BEGIN and w.numbers[the.WORK] > pause):
                return
            posted += now[the.ACTIVE] * (stage < the.BEGIN)
            if stage < the.BEGIN and now[the.SIZE] < _SHARED_FROM:
                alone = now[the.ACTIVE]
            elif stage < the.BEGIN:
                atomics.increase(board, TICKET, now[the.ACTIVE] - ticket)
        elif idle < _PATIENCE:
            idle += 1
        else:
            atomics.call(now[the.YIELD])
        if task >= 0:
            _task(w, task, thread)
            atomics.increase(board, DONE, 1)
            idle = 0
