"""Choose how to optimise a view, and refuse one that is too large before anything is allocated."""

from dataclasses import replace

from ...data import SolveError, UnsupportedError
from ...data.description import Array
from ..backends.problem import Options, TimeLimitError
from ..compiler.view import View
from ..memory import memory_gb
from ..schur import entry as schur
from .extensive import extensive
from .l_shaped import l_shaped, refusal
from .one_plan import cutting_planes, is_linear
from .outcome import Outcome
from .smoothing import smoothing

METHODS = ("auto", "extensive", "cutting_planes", "smoothing", "augmented_lagrangian", "l_shaped")
MANY_PATHS = 1_000
"""From here on, cutting planes beat the linear program for one plan under CVaR."""
SCHUR_SCENARIOS, SCHUR_ENTRIES = 200, 350_000
"""From both of these on, the Schur solver beats PIQP even in a new process, which must load its kernels."""
BYTES_PER_ENTRY, SCHUR_BYTES_PER_ENTRY = 500, 160
"""The peak memory of a solve per entry of the extensive form's matrix. PIQP alone takes about 400."""
COMFORTABLE_GB = 4
"""`auto` gives other back ends than Schur no extensive form that needs more than this, or half the machine."""
L_SHAPED_GAP = 1e-4


def optimise(view: View, options: Options, method: str = "auto", start: Array | None = None) -> Outcome:
    memory = memory_gb()
    if (answer := 24 * (1 if view.is_one_plan else len(view)) * view.template.width / 1e9) > memory:
        raise _too_large("the solution alone", answer, memory, "use fewer scenarios or steps")
    entries = 0.0 if view.is_separable else _entries(view)
    if options.solver == "schur" and entries and (reason := schur.refusal(view)):
        raise schur.refused(reason)
    many = view.risk is not None and len(view) >= MANY_PATHS and view.free.any()
    if method == "auto" and many and view.is_one_plan and is_linear(view) and options.solver in ("auto", "highs"):
        method = "cutting_planes"
    if method in ("auto", "extensive") and options.solver == "auto" and _suits_schur(view, entries):
        # Where decomposition is no way out, the whole of the memory may be used.
        room = memory / 2 if method == "auto" and refusal(view) is None else memory
        if SCHUR_BYTES_PER_ENTRY * entries / 1e9 <= room and (outcome := _by_schur(view, options)):
            return outcome

    needed = (SCHUR_BYTES_PER_ENTRY if options.solver == "schur" else BYTES_PER_ENTRY) * entries / 1e9
    comfortable = memory if options.solver == "schur" else min(COMFORTABLE_GB, memory / 2)
    if method == "auto" and needed > comfortable and refusal(view) is None:
        method = "l_shaped"
        options = replace(options, asked_gap=L_SHAPED_GAP) if options.asked_gap is None else options
    if method == "cutting_planes":
        return cutting_planes(view, options)
    if method == "l_shaped":
        return l_shaped(view, options)
    if method in ("smoothing", "augmented_lagrangian"):
        return smoothing(view, options, method)
    if needed > memory:
        reason = refusal(view)
        cure = f"use fewer scenarios (l_shaped does not apply, as {reason})" if reason else "use method='l_shaped'"
        raise _too_large("the extensive form", needed, memory, cure)
    return extensive(view, options, start)


def _suits_schur(view: View, entries: float) -> bool:
    return len(view) >= SCHUR_SCENARIOS and entries >= SCHUR_ENTRIES and schur.refusal(view) is None


def _by_schur(view: View, options: Options) -> Outcome | None:
    """None if it fails, which proves nothing about the program."""
    try:
        return extensive(view, replace(options, solver="schur"))
    except TimeLimitError:
        raise
    except (SolveError, UnsupportedError):
        return None


def _entries(view: View) -> float:
    """About how many the extensive form's matrix has, from the template's counts alone."""
    template = view.template
    copies = view.widths[view.stage_of_moment[template.row_moment]]
    entries = copies[template.linear.row].sum() + view.widths[view.stage].sum() / 2
    entries += len(view) * len(template.profit_linear.row) * (view.risk is not None) / (1 + 2 * view.is_one_plan)
    return float(entries)


def _too_large(what: str, needed: float, memory: float, cure: str) -> UnsupportedError:
    return UnsupportedError(f"{what} would need about {needed:.3g} GB, but the limit is {memory:.3g} GB; {cure}")
