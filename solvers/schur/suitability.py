"""Which views the Schur solver can take, and where it is the fastest back end. Nothing here loads Numba."""

import numpy as np

from ...data.description import Mask
from ..compiler.view import View

FEWEST_SCENARIOS, FEWEST_ENTRIES = 16, 100_000
"""From about both of these on, it repays the half second in which a new process loads its kernels."""
FEW_LINKS, LINKS_PER_SCENARIO = 200, 12
"""With a first stage wider than both, PIQP's elimination step by step in time beats a dense Schur complement."""
LARGEST_FIRST_STAGE = 5_000
"""The most columns and rows in its first stage, whose matrix can be dense."""
_ROUNDS = 8


def refusal(view: View) -> str | None:
    """Why it cannot take the view, if it cannot."""
    template = view.template
    if not set(view.widths.tolist()) <= {1, len(view)}:
        return "its tree branches more than once"
    if (template.integer & view.free).any():
        return "it has integer variables"
    if template.nonlinear:
        return "it is neither linear nor quadratic"
    if len(template.quadratic.row):
        return "it has quadratic constraints"
    first = int(_shared_columns(view).sum() + _shared_rows(view).sum())
    if not view.is_separable and first > LARGEST_FIRST_STAGE:
        return f"its first stage has {first:,} variables and constraints, more than {LARGEST_FIRST_STAGE:,}"
    return None


def pays(view: View, parts: int = 1) -> bool:
    """Whether it is the fastest on a view that it can take, if that is solved in so many parts."""
    scenarios = len(view) / parts
    # CVaR of a quadratic profit takes several rounds, each a solve.
    in_rounds = view.risk is not None and not (view.is_linear or view.is_one_plan)
    is_large = view.entries * (_ROUNDS if in_rounds else 1) >= FEWEST_ENTRIES
    return is_large and scenarios >= FEWEST_SCENARIOS and _links(view) <= max(FEW_LINKS, LINKS_PER_SCENARIO * scenarios)


def _links(view: View) -> int:
    """About how wide the dense block is: the first stage's degrees of freedom."""
    template, first = view.template, np.zeros(1, dtype=np.intp)
    limits = template.lower, template.upper, template.row_lower, template.row_upper
    lower, upper, row_lower, row_upper = (view.data.at(each, first)[0] for each in limits)
    return int((_shared_columns(view) & (lower < upper)).sum() - (_shared_rows(view) & (row_lower == row_upper)).sum())


def _shared_columns(view: View) -> Mask:
    return (view.widths[view.stage] == 1) & view.free


def _shared_rows(view: View) -> Mask:
    return view.widths[view.stage_of_moment[view.template.row_moment]] == 1
