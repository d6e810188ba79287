"""The limits on memory that the machine, a batch system, `ulimit` and Dask set."""

import os
import re
import sys
from typing import NamedTuple

import psutil

from tcfock.runtime import cgroup, dask, parallel

_MARGIN = 0.9


class Quota(NamedTuple):
    """A limit on this process in bytes, how much of it is used, and what sets the limit."""

    cap: float
    used: int
    source: str


def _slurm_bytes(name: str) -> int:
    """Read a size in Slurm's units, which are MiB by default; 0 stands for no limit."""
    match = re.fullmatch(r"(\d+)([KMGT]?)B?", os.environ.get(name, "").strip().upper())
    return int(match[1]) << 10 * " KMGT".index(match[2] or "M") if match else 0


def _slurm_cpus() -> int:
    for name in ("SLURM_CPUS_ON_NODE", "SLURM_JOB_CPUS_PER_NODE", "SLURM_CPUS_PER_TASK"):
        if match := re.match(r"[1-9]\d*", os.environ.get(name, "")):
            return int(match[0])
    return len(parallel.cores())


def _job_caps() -> dict[str, int | None]:
    """Return the caps that all processes of a job on this machine fill together."""
    return {
        "the cap of the container or batch job": cgroup.memory(),
        "SLURM_MEM_PER_NODE": _slurm_bytes("SLURM_MEM_PER_NODE"),
        "SLURM_MEM_PER_CPU": _slurm_bytes("SLURM_MEM_PER_CPU") * _slurm_cpus(),
    }


def quotas(processes: float) -> list[Quota]:
    """Return every limit on this process, less a margin, if `processes` share the machine."""
    usage, in_job = psutil.Process().memory_info(), processes
    caps: dict[str, float] = {"the machine's memory": psutil.virtual_memory().total / processes}
    if (worker := dask.worker()) is not None and worker.memory:
        # That is its share of its own job. The machine's other workers may be in other jobs.
        caps["the Dask worker's memory_limit"], in_job = worker.memory, 1
    caps |= {source: cap / in_job for source, cap in _job_caps().items() if cap}
    found = [Quota(_MARGIN * cap, usage.rss, source) for source, cap in caps.items()]
    if sys.platform == "linux":
        import resource

        for kind, field, source in (
            (resource.RLIMIT_AS, "vms", "ulimit -v"),
            (resource.RLIMIT_DATA, "data", "ulimit -d"),
        ):
            cap = resource.getrlimit(kind)[0]
            if cap != resource.RLIM_INFINITY:
                # These count address space, of which libraries reserve much that they never fill.
                used = getattr(usage, field)
                found.append(Quota(used + _MARGIN * (cap - used), used, source))
    return found
