"""The limits that a container or a batch system puts on this process, on Linux."""

from collections.abc import Iterator
from pathlib import Path

MOUNT = Path("/sys/fs/cgroup")
MEMBERSHIP = Path("/proc/self/cgroup")


def _words(path: Path) -> list[str]:
    try:
        return path.read_text().split()
    except OSError:
        return []


def _folders(controller: str) -> Iterator[Path]:
    """Yield this process's groups and their ancestors, whose limits bind it too."""
    for line in _words(MEMBERSHIP):
        _, controllers, group = [*line.split(":", 2), "", ""][:3]
        if not controllers or controller in controllers.split(","):
            root = MOUNT / controller if controllers else MOUNT
            relative = Path(group.lstrip("/"))
            yield from (root / folder for folder in (relative, *relative.parents))


def memory() -> int | None:
    """Return the memory cap in bytes, if there is one. `memory.high` counts, as it stalls work."""
    caps = [
        int(word)
        for folder in _folders("memory")
        for name in ("memory.max", "memory.high", "memory.limit_in_bytes")
        for word in _words(folder / name)
        if word.isdigit()
    ]
    return min(caps, default=None)


def cores() -> int | None:
    """Return the CPU quota in whole cores, if there is one."""
    quotas = []
    for folder in _folders("cpu"):
        words = _words(folder / "cpu.max") or (
            _words(folder / "cpu.cfs_quota_us") + _words(folder / "cpu.cfs_period_us")
        )
        if len(words) == 2 and words[0].isdigit():
            quotas.append(-(-int(words[0]) // int(words[1])))
    return min(quotas, default=None)
