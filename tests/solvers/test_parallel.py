import os
import signal
import subprocess
import sys
import time

import numpy as np
import pytest

from cases import random_scenarios
from forebay.data import InputError
from forebay.models import Storage, TwoSettlement, two_stage
from forebay.solvers import frontier, parallel, solve, stochastic_value, workers
from forebay.solvers.methods import extensive


@pytest.fixture
def answers(monkeypatch):
    """Figures from each kind of independent work, cut into many small tasks."""
    monkeypatch.setattr(extensive, "CHUNK_COLUMNS", 60)
    blocks = [Storage(9, 3, charge_efficiency=0.8), TwoSettlement("da", "rt", flexibility=0.5)]
    program = two_stage(blocks, random_scenarios(np.random.default_rng(0), 24, 4))
    return lambda **options: [
        *stochastic_value(program, **options).to_series(),
        solve(program, method="l_shaped", gap=1e-3, **options).objective,
        *frontier(program, [0, 0.3, 0.6, 0.9], **options).table["objective"],
    ]


def test_local_processes_give_the_same_results(answers, monkeypatch):
    alone = answers()
    monkeypatch.setattr(parallel, "_pays", lambda saving: True)
    with workers(cores=2):
        assert answers() == alone
        assert set(parallel.parallel_map(lambda _: os.getpid(), range(6))) != {os.getpid()}


def test_a_dask_cluster_gives_the_same_results_even_if_a_worker_is_killed(answers, monkeypatch):
    distributed = pytest.importorskip("distributed", reason="Dask is not installed")
    alone = answers()
    settings = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1, "silence_logs": 60}
    with distributed.LocalCluster(n_workers=2, **settings) as cluster, distributed.Client(cluster) as client:
        assert answers(scheduler=cluster.scheduler_address) == alone

        pids, submitted, submit = list(client.run(os.getpid).values()), [], client.submit

        def submit_and_kill(*arguments, **options):
            submitted.append(submit(*arguments, **options))
            if len(submitted) == 4:
                os.kill(pids[0], signal.SIGKILL)
            return submitted[-1]

        monkeypatch.setattr(client, "submit", submit_and_kill)
        assert answers(scheduler=client) == alone
        assert len(submitted) > 4
        assert pids[0] not in client.run(os.getpid).values()


def test_large_frontier_points_take_turns(answers, monkeypatch):
    alone, module = answers(), sys.modules[frontier.__module__]
    monkeypatch.setattr(module, "_LARGE_ENTRIES", 0)
    monkeypatch.delattr(module, "parallel_map")
    assert answers() == alone


def test_a_scheduler_that_is_not_one_is_named():
    with pytest.raises(InputError, match="Dask client"), workers(5):
        pass


def test_ctrl_c_ends_a_command_inside_a_solver_and_leaves_no_file(tmp_path):
    code = """
import signal, time
signal.signal(signal.SIGINT, signal.default_int_handler)
from forebay.runs.cli import main
from forebay.solvers.backends import piqp
def stuck(*_):
    print("solving", flush=True)
    sum(range(10**13))  # like PIQP, this never returns to the interpreter
piqp.solve = stuck
main(["demo"])
"""
    with subprocess.Popen([sys.executable, "-c", code], cwd=tmp_path, stdout=-1, stderr=-1, text=True) as process:
        try:
            assert process.stdout.readline() == "solving\n"
            time.sleep(0.1)
            process.send_signal(signal.SIGINT)
            assert process.communicate(timeout=30) == ("", "")
        finally:
            process.kill()
    assert (process.returncode, list(tmp_path.iterdir())) == (-signal.SIGINT, [])
