import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given
from scipy.linalg import null_space

from cases import seeds
from forebay.data import InfeasibleError
from forebay.solvers.backends import highs
from forebay.solvers.backends.certificate import duality_gap, infeasibility
from forebay.solvers.backends.determined import determined
from forebay.solvers.backends.merge import Merged
from forebay.solvers.backends.problem import Options, Problem
from forebay.solvers.backends.scaling import Scaling
from forebay.solvers.backends.substitution import Substitution
from forebay.solvers.rolling.loaded import CostsAndLimits, Loaded


def short_rows(random, height, width, lengths):
    rows = np.zeros((height, width))
    for row in rows:
        columns = random.choice(width, random.choice(lengths), replace=False)
        row[columns] = random.choice([-2, -1, 0.5, 1], len(columns))
    return rows


@given(seeds)
def test_determined_columns_are_those_outside_the_null_space(seed):
    random = np.random.default_rng(seed)
    equations, x = short_rows(random, random.integers(6, 16), 14, [1, 2, 2, 2, 3, 4]), random.normal(size=14)
    is_determined = (np.abs(null_space(equations)) < 1e-9).all(axis=1)
    found = determined(sp.csr_array(equations), equations @ x)
    assert found == pytest.approx(np.where(is_determined, x, np.nan), abs=1e-9, nan_ok=True)


def test_a_chain_that_dwindles_is_not_merged():
    halving = sp.csr_array(np.eye(20, 21) - 2 * np.eye(20, 21, 1))
    assert (Substitution.of(halving[:5], np.zeros(5)).groups, Substitution.of(halving, np.zeros(20)).groups) == (16, 21)


@given(seeds)
def test_a_merged_problem_gives_the_optimum_and_duals_that_prove_it(seed):
    random = np.random.default_rng(seed)
    ties = np.pad(short_rows(random, 6, 9, [2]), [(0, 0), (0, 1)])
    lower, upper = -random.uniform(0, 2, 10), random.uniform(0, 2, 10)
    matrix, limits = sp.csr_array(np.vstack([ties, random.normal(size=10)])), np.append(np.zeros(6), 0.5)
    own = {"by_scenario": np.array([[9, 16]]), "scenario_weights": np.ones(1)}
    problem = Problem(random.normal(size=10), lower, upper, matrix, -limits, limits, np.zeros(10, dtype=bool), **own)

    merged = Merged(problem)
    found = merged.solved_by(lambda small: highs.solve(small, Options(), tight=True))
    assert len(merged.problem.cost) <= 7
    assert infeasibility(problem, found.x) is None
    assert duality_gap(problem, found.x, found.duals) < 1e-8
    assert problem.objective(found.x) == pytest.approx(problem.objective(highs.solve(problem, Options(), True).x))


@given(seeds)
def test_a_loaded_problem_follows_its_changes_as_fresh_solves_do(seed):
    random = np.random.default_rng(seed)
    matrix, held = sp.csr_array(short_rows(random, 8, 8, [1, 2, 3])), random.random(8) < 0.4
    values, loaded = random.uniform(-0.3, 0.3, 8), None
    for _ in range(5):
        lower, upper = (np.where(held, values, sign * random.uniform(0, 3, 8)) for sign in (-1, 1))
        numbers = CostsAndLimits(random.normal(size=8), lower, upper, -random.uniform(0, 3, 8), random.uniform(0, 3, 8))
        problem = Problem(*numbers[:3], matrix, *numbers[3:], np.zeros(8, dtype=bool))
        loaded = loaded or Loaded(problem, held, Scaling.of(problem))
        try:
            expected = problem.objective(highs.solve(problem, Options(), tight=True).x)
        except InfeasibleError:
            with pytest.raises(InfeasibleError):
                loaded.solve(numbers)
        else:
            x = loaded.solve(numbers)
            assert (infeasibility(problem, x), problem.objective(x)) == (None, pytest.approx(expected, abs=1e-7))
