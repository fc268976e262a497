"""The memory limit against which problems are sized before they allocate."""

import math
import os
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path, PurePosixPath

from ..data.errors import InputError

_BYTES_PER_GB = 1e9
_ASSUMED_GB = 8.0
"""For a system that does not tell its memory."""


def memory_gb(root: Path = Path("/")) -> float:
    """FOREBAY_MEMORY_GB if it is set; else the machine's memory, or its cgroups' limit if that is less.

    Args:
        root: The folder that holds `proc` and `sys`.
    """
    if setting := os.environ.get("FOREBAY_MEMORY_GB", "").strip():
        return _gigabytes(setting)
    return _system_gb(root)


@cache
def _system_gb(root: Path) -> float:
    limits = list(_cgroup_limits(root))
    try:
        limits.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    except (AttributeError, ValueError, OSError):
        limits.append(_ASSUMED_GB * _BYTES_PER_GB)
    return min(limits) / _BYTES_PER_GB


def _gigabytes(setting: str) -> float:
    try:
        limit = float(setting)
    except ValueError:
        limit = math.nan
    if not limit > 0:
        raise InputError(f"FOREBAY_MEMORY_GB must be a number of gigabytes above 0, such as 16, not {setting!r}")
    return limit


def _cgroup_limits(root: Path) -> Iterator[float]:
    """In bytes. The limit of the process's own group binds it, and so does that of every group above.

    A container may see its own group at the top of the hierarchy while `/proc` gives the host's longer path. The
    folders along that path are then absent, and the walk up ends at the container's limit.
    """
    groups = _groups(root)
    hierarchies = (
        (root / "sys/fs/cgroup", groups.get("", "/"), "memory.max"),  # version 2
        (root / "sys/fs/cgroup/memory", groups.get("memory", "/"), "memory.limit_in_bytes"),  # version 1
    )
    for top, own_group, file_name in hierarchies:
        group = PurePosixPath(own_group.lstrip("/"))
        for level in (group, *group.parents):
            with suppress(ValueError, OSError):  # a group with no limit has no file, or one that says "max"
                yield int((top / level / file_name).read_text())


def _groups(root: Path) -> dict[str, str]:
    """The process's group by controller. Version 2 has one group for all, listed under an empty name."""
    groups = {}
    with suppress(ValueError, OSError):
        for line in (root / "proc/self/cgroup").read_text().splitlines():
            _, controllers, group = line.split(":", 2)
            groups |= dict.fromkeys(controllers.split(","), group)
    return groups
