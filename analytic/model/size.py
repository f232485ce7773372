"""Whether a chain fits the limits and the memory, checked before anything is allocated."""

import sys
from contextlib import suppress
from pathlib import Path

from analytic.model.tandem import Model
from tandemq_core.support import limits
from tandemq_core.support.errors import TooLargeError

ALWAYS_FITS = 2e8  # bytes
BYTES_PER_TRANSITION = 160  # of a chain that is listed, sorted and aggregated


def free_memory() -> float:
    """Bytes that this process can still take, under any cap on it or on its container."""
    import psutil

    free = [psutil.virtual_memory().available]
    with suppress(OSError, ValueError):
        cap = int(Path("/sys/fs/cgroup/memory.max").read_text())
        free.append(cap - psutil.Process().memory_info().rss)
    if sys.platform != "win32":
        import resource

        if (cap := resource.getrlimit(resource.RLIMIT_AS)[0]) != resource.RLIM_INFINITY:
            free.append(cap - psutil.Process().memory_info().vms)
    return float(max(0, min(free)))


def fits(memory: float) -> bool:
    return memory < ALWAYS_FITS or memory < 0.8 * free_memory()


def require_fit(model: Model, levels: int, memory: float) -> None:
    if model.level_size * levels > limits.STATES:
        raise too_large(model, levels, f"the limit is {limits.STATES:,}")
    if not fits(memory):
        need = (
            f"it needs {memory / 1e9:,.1f} GB of memory, and {free_memory() / 1e9:,.1f} GB is free"
        )
        raise too_large(model, levels, need)


def too_large(model: Model, levels: int, reason: str) -> TooLargeError:
    first, second = model.stage1, model.stage2
    return TooLargeError(
        f"The chain is too large: it has {_count(model.level_size * levels)} states, and {reason}."
        f" That is {_count(second.size)} of stage 2 (stage2.servers = {second.servers},"
        f" stage2.buffer = {second.buffer}, stage2.min_group = {second.min_group}, and"
        f" {len(second.exits)} phases in stage2.service), times {first.phases} of arrivals,"
        f" times {levels:,} levels of stage 1 (stage1.servers, stage1.patience and the load)."
        " Lower one of these, or use `simulate`."
    )


def _count(number: int) -> str:
    return (
        f"{number:,}" if number < 10**18 else f"over 1e{int((number.bit_length() - 1) * 0.30103)}"
    )
