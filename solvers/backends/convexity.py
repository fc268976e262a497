"""Decide whether a problem's quadratic terms are convex."""

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from .problem import Problem, Products


def is_convex(problem: Problem) -> bool:
    terms = problem.row_products
    capped, floored = np.isfinite(problem.row_upper)[terms.row], np.isfinite(problem.row_lower)[terms.row]
    concave = replace(terms, value=-terms.value).where(floored)
    return all(_each_row_is_convex(each) for each in (problem.products, terms.where(capped), concave))


def _each_row_is_convex(terms: Products) -> bool:
    """Lay the rows' Hessians along one diagonal, and see whether it has a Cholesky factor."""
    if not len(terms):
        return True
    from scipy.sparse.linalg import splu

    # Later stages have higher columns; eliminating them first keeps the factor as sparse as the matrix.
    width = max(terms.first.max(), terms.second.max()) + 1
    keys, number = np.unique(-(terms.row * width + np.stack([terms.first, terms.second])), return_inverse=True)
    first, second = number.reshape(2, -1)
    hessian = replace(terms, first=first, second=second).hessian(len(keys))
    diagonal = hessian.diagonal()
    if (diagonal < 0).any() or hessian[:, diagonal == 0].count_nonzero():
        return False
    scale = sp.diags_array(1 / np.sqrt(np.where(diagonal > 0, diagonal, 1)))
    shifted = sp.csc_array(scale @ hessian @ scale + 1e-9 * sp.eye_array(len(keys)))
    try:
        factor = splu(shifted, permc_spec="NATURAL", diag_pivot_thresh=0, options={"SymmetricMode": True})
    except RuntimeError:  # a zero pivot
        return False
    return bool(np.array_equal(factor.perm_r, factor.perm_c) and (factor.U.diagonal() > 0).all())
