"""When time runs out, the error carries the best checked solution. The clock here ticks once each time it is read."""

import itertools
import json
import pickle
import types

import highspy
import numpy as np
import pyomo.environ as pyo
import pytest
import scipy.sparse as sp

from cases import battery, close
from forebay.data import Scenarios, SolveError
from forebay.models import CVaR, Spot, Storage, TwoSettlement, from_pyomo, two_stage
from forebay.solvers import entry, solve, stochastic_value
from forebay.solvers.backends import highs, piqp, piqp_call, problem, watched
from forebay.solvers.backends.statement import expressions
from forebay.solvers.methods import extensive
from forebay.solvers.results import mean_value

TICK = 1000
"""Seconds, so that no solver's own clock ever runs out."""


@pytest.fixture
def clock(monkeypatch):
    ticks = itertools.count(0, TICK)
    for module in (entry, problem, extensive, mean_value):
        monkeypatch.setattr(module, "time", types.SimpleNamespace(time=lambda: next(ticks)))


def carried(run, limits):
    """What the errors carry at each time limit, until one is long enough."""
    for limit in limits:
        try:
            run(limit * TICK + 1)
        except SolveError as error:
            assert "time limit" in str(error)
            yield error.solution
        else:
            return


def burning():
    prices = np.random.default_rng(0).normal(-10, 30, (3, 6))
    store = Storage(2, 1, charge_efficiency=0.6, simultaneous=False)
    return two_stage([store, TwoSettlement(prices[0], "p", flexibility=0.5)], Scenarios({"p": prices}))


def one_plan():
    prices = 30 + 10 * np.sin(np.arange(8)) + np.random.default_rng(0).normal(0, 5, (200, 8))
    return two_stage([Storage(2, 1), Spot("p", "ahead")], Scenarios({"p": prices}), CVaR(0.9, 0.8))


@pytest.mark.parametrize(
    ("make", "options"),
    [
        (burning, {}),
        (one_plan, {"method": "cutting_planes"}),
        (lambda: battery(30), {"method": "l_shaped"}),
        (lambda: battery(30), {"solver": "schur"}),
    ],
    ids=["one-way flows", "cutting planes", "l_shaped", "schur"],
)
def test_the_best_solution_brackets_the_optimum(make, options, clock):
    program = make()
    optimum = solve(program).objective
    found = list(carried(lambda limit: solve(program, time_limit=limit, **options), [0, *range(2, 18), 20, 30]))
    assert found[0] is None
    assert any(each is not None and np.isfinite(each.gap) for each in found)
    for each in filter(None, found):
        assert each.status == "time limit" and each.gap > 1e-6
        assert each.objective <= optimum * (1 + 1e-7) <= each.bound * (1 + 2e-7)


def test_piqp_is_ended_during_its_setup(monkeypatch, tmp_path):
    program = battery(30)
    expected = solve(program, "highs").objective
    monkeypatch.setattr(piqp, "SLOW_SETUP_ENTRIES", 0)
    monkeypatch.setattr(piqp_call, "call", None)  # only another process can answer now
    found = solve(program, "piqp", time_limit=1e4)
    assert (found.solver, found.objective) == ("piqp", close(expected))

    (endless := tmp_path / "endless.py").write_text("import threading; threading.Event().wait()")
    monkeypatch.setattr(piqp_call, "__file__", str(endless))
    with pytest.raises(SolveError, match="time limit ran out"):
        solve(program, "piqp", time_limit=0.3)


@pytest.mark.parametrize("solver", ["ipopt", "highs"])
def test_a_large_quadratic_program_is_solved_in_a_process_that_can_be_ended(solver, monkeypatch):
    program, sent = battery(5, 6, slopes=(2, 3)), []
    expected, send = solve(program, "piqp").objective, watched.in_a_process
    monkeypatch.setattr(watched, "SLOW_ENTRIES", 0)
    monkeypatch.setattr(watched, "in_a_process", lambda *task: sent.append(task) or send(*task))
    found = solve(program, solver, time_limit=1e4)
    assert (found.solver, found.objective, len(sent)) == (solver, close(expected), 1)


def test_an_error_in_such_a_process_comes_back_as_it_is():
    with pytest.raises(ValueError, match="invalid literal"):
        watched.in_a_process(int, ("many",), 1e4)


def test_curves_can_be_sent_to_such_a_process(monkeypatch):
    m = pyo.ConcreteModel()
    m.worth, m.x = pyo.Param(mutable=True), pyo.Var(bounds=(1, 9))
    m.gain = pyo.Objective(expr=m.worth * pyo.log(m.x) - m.x, sense=pyo.maximize)
    monkeypatch.setattr(watched, "SLOW_ENTRIES", 0)
    monkeypatch.setattr(watched, "in_a_process", lambda task, given, _: task(*pickle.loads(pickle.dumps(given))))
    assert solve(from_pyomo(m, {"x": 1}, {"worth": [2, 4]}), time_limit=1e4)["x"] == close(3, 1e-5)


def test_stating_a_problem_for_another_solver_keeps_to_the_limit():
    rows, x = sp.eye_array(2000, format="csr"), np.zeros(2000)
    late = problem.Options(deadline=0.0)
    with pytest.raises(SolveError, match="time limit"):
        expressions(problem.Problem(x, x, x, rows, x, x, x > 0), x, sum, {}, late)


@pytest.fixture
def first_incumbent(monkeypatch):
    """HiGHS's clock runs out as soon as its integer search has a solution."""
    run = highs.Highs._run

    def stopped_early(self, options):
        self.model.setOptionValue("mip_max_improving_sols", 1)
        status = run(self, options)
        return highspy.HighsModelStatus.kTimeLimit if status == highspy.HighsModelStatus.kSolutionLimit else status

    monkeypatch.setattr(highs.Highs, "_run", stopped_early)


def test_an_integer_search_keeps_its_incumbent(first_incumbent):
    random, items = np.random.default_rng(0), range(14)
    weight, worth = random.integers(10, 99, (3, 14)), random.uniform(10, 99, (2, 14))
    m = pyo.ConcreteModel()
    m.worth, m.take = pyo.Param(items, mutable=True), pyo.Var(items, domain=pyo.Binary)
    m.fits = pyo.Constraint(range(3), rule=lambda m, k: sum(int(weight[k, i]) * m.take[i] for i in items) <= 300)
    m.total = pyo.Objective(expr=sum(m.worth[i] * m.take[i] for i in items), sense=pyo.maximize)
    with pytest.raises(SolveError, match="time limit") as error:
        solve(from_pyomo(m, {"take": 1}, {"worth": worth}), time_limit=1e4)

    best, choices = error.value.solution, np.array(list(itertools.product([0, 1], repeat=14)))
    optimum = (choices @ worth.mean(axis=0))[(choices @ weight.T <= 300).all(axis=1)].max()
    assert (weight @ best["take"] <= 300).all()
    assert best.objective == close(worth.mean(axis=0) @ best["take"])
    assert best.objective <= optimum + 1e-9 <= best.bound


def test_a_solved_program_is_kept_when_its_values_run_out_of_time(clock):
    found = list(carried(lambda limit: stochastic_value(battery(), time_limit=limit), [6, 8]))
    assert [(each.status, each.objective) for each in found] == [("optimal", close(solve(battery()).objective))] * 2


def test_the_command_writes_the_best_solution_and_labels_it(forebay, first_incumbent, tmp_path):
    prices = np.random.default_rng(0).normal(-10, 30, 24).round(1).tolist()
    (tmp_path / "prices.csv").write_text("scenario,step,p\n" + "".join(f"a,{t},{p}\n" for t, p in enumerate(prices)))
    (tmp_path / "study.toml").write_text(
        "[storage]\nenergy_mwh = 2\npower_mw = 1\ncharge_efficiency = 0.6\nsimultaneous = false\n"
        '[spot]\nprice = "p"\n[scenarios]\nfile = "prices.csv"\n'
    )
    run = forebay("solve", "study.toml", "--time-limit", 1e4, "--json")
    saved = json.loads((tmp_path / "out" / "result.json").read_text())
    assert (run.code, json.loads(run.out), saved["status"]) == (1, saved, "time limit")
    assert "time limit ran out" in run.err
    assert "Not optimal: time ran out" in (tmp_path / "out" / "report.html").read_text()
    assert (tmp_path / "out" / "dispatch.csv").exists()
