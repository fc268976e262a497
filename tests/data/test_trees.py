import itertools
from pathlib import Path

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from scipy.stats import wasserstein_distance_nd

from cases import close, random_scenarios, random_tree, seeds
from forebay.data import InputError, Scenarios, ScenarioTree, reduce_scenarios
from forebay.models import CVaR

NODES = {
    "root": {"p": [1, 2]},
    "calm": {"parent": "root", "probability": 0.75, "p": 3},
    "storm": {"parent": "root", "probability": 0.25, "p": 9},
    "same": {"parent": "calm", "p": 3},
    "ends": {"parent": "storm", "p": 4},
    "lasts": {"parent": "storm", "p": 12},
}


def test_explicit_nodes_with_uneven_branching():
    tree = ScenarioTree.from_nodes(NODES)
    assert tree.scenarios["p"].tolist() == [[1, 2, 3, 3], [1, 2, 9, 4], [1, 2, 9, 12]]
    assert tree.scenarios.probability.tolist() == [0.75, 0.125, 0.125]
    assert (list(tree.scenarios.names), tree.stage_steps) == (["same", "ends", "lasts"], [2, 1, 1])
    assert nx.is_arborescence(tree.graph)
    assert len(tree.draw().axes[0].collections) == 6


def test_independent_stages_multiply_out():
    tree = ScenarioTree.from_stages(
        [{"p": [1, 2], "w": 5}, {"p": [[3, 3], [4, 5]], "w": [[6, 7]], "probability": [0.1, 0.9]}]
    )
    assert tree.scenarios["p"].tolist() == [[1, 3, 3], [1, 4, 5], [2, 3, 3], [2, 4, 5]]
    assert tree.scenarios.probability.tolist() == close([0.05, 0.45, 0.05, 0.45])
    with pytest.raises(InputError, match="too many for a tree"):
        ScenarioTree.from_stages([{"p": range(10)}] * 24)


def same(left, right):
    a, b = left.scenarios, right.scenarios
    arrays = all(np.array_equal(a[name], b[name]) for name in a) and np.allclose(a.probability, b.probability, 1e-14)
    return arrays and np.array_equal(left.nodes, right.nodes) and left.stage_steps == right.stage_steps


@given(seeds)
def test_round_trips_through_networkx_and_a_file(tmp_path, seed):
    tree = random_tree(np.random.default_rng(seed))
    tree.save(tmp_path / "tree.json")
    assert same(tree, ScenarioTree.load(tmp_path / "tree.json"))
    assert same(tree, ScenarioTree.from_nodes(tree.graph))


@pytest.mark.parametrize("zone", ["Europe/Berlin", "+05:30", "dateutil/Europe/Berlin"])
def test_a_file_keeps_the_times(tmp_path, zone):
    times = pd.date_range("2024-10-27 02:50", periods=4, freq="5min", tz="UTC").tz_convert(zone)
    ScenarioTree.from_nodes(NODES, times=times).save(tmp_path / "tree.json")
    assert list(ScenarioTree.load(tmp_path / "tree.json").scenarios.times) == list(times)


def test_format_version_1_opens_and_later_ones_are_refused(tmp_path):
    stored = Path(__file__).parent / "stored" / "tree-1.json"
    assert same(ScenarioTree.load(stored), ScenarioTree.from_nodes(NODES))
    (tmp_path / "new.json").write_text(stored.read_text().replace('"version": 1', '"version": 2'))
    with pytest.raises(InputError, match="format version 2"):
        ScenarioTree.load(tmp_path / "new.json")


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"storm": NODES["storm"] | {"probability": 0.2}}, "children of 'root' must sum to 1"),
        ({"storm": {"parent": "root", "p": 9}}, "'storm' has no probability"),
        ({"same": {"parent": "clam", "p": 3}}, "did you mean 'calm'"),
        ({"same": {"parent": "storm", "p": 3}}, "'calm' ends in stage 2"),
        ({"ends": {"parent": "storm", "p": [4, 4]}}, "has 2 steps, but its stage has 1"),
        ({"ends": {"parent": "storm", "q": 4}}, r"has the series \['q'\]"),
        ({"root": {"parent": "same", "p": 1}}, "cycle"),
    ],
)
def test_faulty_trees_are_named(change, message):
    with pytest.raises(InputError, match=message):
        ScenarioTree.from_nodes(NODES | change)


def test_values_that_differ_within_a_node_are_refused():
    with pytest.raises(InputError, match="'p' differs at step 0 between scenarios that share a node in stage 1"):
        ScenarioTree(Scenarios({"p": [[1, 1], [2, 1]]}), [[0, 0], [0, 1]])


def test_clustering_finds_a_tree_hidden_in_noise_and_does_not_look_ahead():
    random = np.random.default_rng(0)
    levels = np.array(list(itertools.product([0, 10], [0, 1000, 2000])))
    paths = np.repeat(levels, 50, axis=0) + random.normal(0, 0.1, (300, 2))
    tree = ScenarioTree.from_paths(Scenarios({"p": paths}), [2, 3])
    assert sorted(tree.scenarios["p"].round().tolist()) == levels.tolist()
    assert len(ScenarioTree.from_paths(Scenarios({"p": np.repeat(levels, 2, axis=0)}), [5, 5])) == 6


@given(seeds)
def test_clustering_keeps_every_mean(seed):
    paths = random_scenarios(np.random.default_rng(seed), 30, 7)
    tree = ScenarioTree.from_paths(paths, [1, 3, 2])
    assert tree.stage_steps == [3, 2, 2]
    for name in paths:
        assert tree.scenarios.mean()[name][0] == close(paths.mean()[name][0])


@given(seeds)
def test_reduction_is_greedy_and_reports_the_transport_distance(seed):
    random = np.random.default_rng(seed)
    paths, probability = random.normal(size=(9, 3)), random.dirichlet(np.ones(9))
    reduction = reduce_scenarios(Scenarios({"p": paths}, probability), 4)
    small = reduction.scenarios
    assert reduction.distance == close(wasserstein_distance_nd(paths, small["p"], probability, small.probability))
    apart, kept = np.linalg.norm(paths[:, None] - paths, axis=2), reduction.kept.tolist()
    for turn in range(4):
        left = [probability @ apart[:, [*kept[:turn], s]].min(axis=1) for s in range(9)]
        assert left[kept[turn]] == close(min(left))


def test_protected_scenarios_keep_the_cvar_exactly():
    scenarios = Scenarios({"p": np.random.default_rng(0).standard_t(3, (200, 6))})
    profit, risk = scenarios["p"].sum(axis=1), CVaR(0.95)
    small = reduce_scenarios(scenarios, 20, protect=np.argsort(profit)[:10]).scenarios
    assert risk.cvar(small["p"].sum(axis=1), small.probability) == close(risk.cvar(profit, scenarios.probability))
    with pytest.raises(InputError, match="must exceed the 10 protected"):
        reduce_scenarios(scenarios, 10, protect=range(10))
