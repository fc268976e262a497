"""The memory limit against which problems are sized before they allocate."""

import os
from contextlib import suppress
from pathlib import Path


def memory_gb() -> float:
    """FOREBAY_MEMORY_GB if it is set; else the machine's memory, or its container's if less; else 8."""
    limits = []
    with suppress(KeyError, ValueError):
        return float(os.environ["FOREBAY_MEMORY_GB"])
    with suppress(AttributeError, ValueError, OSError):
        limits.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE") / 1e9)
    with suppress(ValueError, OSError):
        limits.append(int(Path("/sys/fs/cgroup/memory.max").read_text()) / 1e9)
    return min(limits, default=8.0)
