"""Choose how to optimise a view."""

from ...data.description import Array
from ..backends.problem import Options
from ..compiler.view import View
from .extensive import extensive
from .one_plan import cutting_planes, is_linear
from .outcome import Outcome
from .smoothing import smoothing

METHODS = ("auto", "extensive", "cutting_planes", "smoothing", "augmented_lagrangian", "l_shaped")
MANY_PATHS = 1_000
"""From here on, cutting planes beat the linear program for one plan under CVaR."""


def optimise(view: View, options: Options, method: str = "auto", start: Array | None = None) -> Outcome:
    if method == "auto":
        many = view.risk is not None and len(view) >= MANY_PATHS and view.free.any()
        fits = many and view.is_one_plan and is_linear(view) and options.solver in ("auto", "highs")
        method = "cutting_planes" if fits else "extensive"
    if method == "cutting_planes":
        return cutting_planes(view, options)
    if method in ("smoothing", "augmented_lagrangian"):
        return smoothing(view, options, method)
    return extensive(view, options, start)
