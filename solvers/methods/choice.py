"""Choose how to optimise a view, and refuse one that is too large before anything is allocated."""

from dataclasses import replace

from ...data import UnsupportedError
from ...data.description import Array
from ..backends.problem import Options
from ..compiler.view import View
from ..memory import memory_gb
from .extensive import extensive
from .l_shaped import l_shaped, refusal
from .one_plan import cutting_planes, is_linear
from .outcome import Outcome
from .smoothing import smoothing

METHODS = ("auto", "extensive", "cutting_planes", "smoothing", "augmented_lagrangian", "l_shaped")
MANY_PATHS = 1_000
"""From here on, cutting planes beat the linear program for one plan under CVaR."""
BYTES_PER_ENTRY = 500
"""The peak memory of a solve per entry of the extensive form's matrix. PIQP alone takes about 400."""
COMFORTABLE_GB = 4
"""`auto` decomposes an extensive form that needs more than this, or more than half the machine."""
L_SHAPED_GAP = 1e-4


def optimise(view: View, options: Options, method: str = "auto", start: Array | None = None) -> Outcome:
    memory = memory_gb()
    if (answer := 24 * (1 if view.is_one_plan else len(view)) * view.template.width / 1e9) > memory:
        raise _too_large("the solution alone", answer, memory, "use fewer scenarios or steps")
    needed = 0.0 if view.is_separable else extensive_gb(view)
    if method == "auto":
        many = view.risk is not None and len(view) >= MANY_PATHS and view.free.any()
        if many and view.is_one_plan and is_linear(view) and options.solver in ("auto", "highs"):
            method = "cutting_planes"
        elif needed > min(COMFORTABLE_GB, memory / 2) and refusal(view) is None:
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


def extensive_gb(view: View) -> float:
    """About what solving the extensive form takes, from the template's counts alone."""
    template = view.template
    copies = view.widths[view.stage_of_moment[template.row_moment]]
    entries = copies[template.linear.row].sum() + view.widths[view.stage].sum() / 2
    entries += len(view) * len(template.profit_linear.row) * (view.risk is not None) / (1 + 2 * view.is_one_plan)
    return float(BYTES_PER_ENTRY * entries / 1e9)


def _too_large(what: str, needed: float, memory: float, cure: str) -> UnsupportedError:
    return UnsupportedError(f"{what} would need about {needed:.3g} GB, but the limit is {memory:.3g} GB; {cure}")
