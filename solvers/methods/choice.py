"""Choose how to optimise a view, and refuse one that is too large before anything is allocated."""

from contextlib import suppress
from dataclasses import replace

from ...data import UnsupportedError
from ...data.description import Array
from ..backends.problem import Options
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
BYTES_PER_ENTRY, SCHUR_BYTES_PER_ENTRY = 500, 250
"""The peak memory of a solve per entry of the extensive form's matrix. PIQP alone takes about 400."""
COMFORTABLE_GB = 4
"""`auto` gives other back ends than Schur no extensive form that needs more than this, or half the machine."""
L_SHAPED_GAP = 1e-4


def optimise(view: View, options: Options, method: str = "auto", start: Array | None = None) -> Outcome:
    memory = memory_gb()
    if (answer := 24 * (1 if view.is_one_plan else len(view)) * view.template.width / 1e9) > memory:
        raise _too_large("the solution alone", answer, memory, "use fewer scenarios or steps")
    many = view.risk is not None and len(view) >= MANY_PATHS and view.free.any()
    if method == "auto" and many and view.is_one_plan and is_linear(view) and options.solver in ("auto", "highs"):
        method = "cutting_planes"
    if not view.is_separable and method in ("auto", "extensive") and options.solver in ("auto", "schur"):
        return _schur_first(view, options, method, start, memory)
    return _by_method(view, options, method, start, memory)


def _schur_first(view: View, options: Options, method: str, start: Array | None, memory: float) -> Outcome:
    """Use the Schur solver if it was asked for or is the fastest. If it stalls, the others say why or take over."""
    needed = SCHUR_BYTES_PER_ENTRY * view.entries / 1e9
    if options.solver == "schur":
        if reason := schur.refusal(view):
            raise schur.refused(reason)
        if needed > memory:
            raise _too_large("the extensive form", needed, memory, _cure(view))
        try:
            return extensive(view, options)
        except schur.StalledError:
            _by_method(view, replace(options, solver="auto"), method, start, memory)  # raises if there is no optimum
            raise
    if schur.pays(view) and schur.refusal(view) is None:
        room = memory / 2 if method == "auto" and refusal(view) is None else memory
        if needed <= room:
            with suppress(schur.StalledError, UnsupportedError):
                return extensive(view, replace(options, solver="schur"))
    return _by_method(view, options, method, start, memory)


def _by_method(view: View, options: Options, method: str, start: Array | None, memory: float) -> Outcome:
    needed = 0.0 if view.is_separable else BYTES_PER_ENTRY * view.entries / 1e9
    if method == "auto" and needed > min(COMFORTABLE_GB, memory / 2) and refusal(view) is None:
        method = "l_shaped"
        options = replace(options, asked_gap=L_SHAPED_GAP) if options.asked_gap is None else options
    if method == "cutting_planes":
        return cutting_planes(view, options)
    if method == "l_shaped":
        return l_shaped(view, options)
    if method in ("smoothing", "augmented_lagrangian"):
        return smoothing(view, options, method)
    if needed > memory:
        raise _too_large("the extensive form", needed, memory, _cure(view))
    return extensive(view, options, start)


def _cure(view: View) -> str:
    reason = refusal(view)
    return f"use fewer scenarios (l_shaped does not apply, as {reason})" if reason else "use method='l_shaped'"


def _too_large(what: str, needed: float, memory: float, cure: str) -> UnsupportedError:
    return UnsupportedError(f"{what} would need about {needed:.3g} GB, but the limit is {memory:.3g} GB; {cure}")
