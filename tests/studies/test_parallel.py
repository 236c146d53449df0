"""Every process here is started by the test, and talks on loopback only."""

import multiprocessing
import os
import signal
import socket
import subprocess
import sys
import time
from concurrent.futures import Executor, ThreadPoolExecutor

import numpy as np
import pytest
from support import cli

import sojourn
from sojourn.runtime.parallel import executors

OVER = {"c": [1.5, *np.linspace(0, 1, 11)], "theta": [0, *np.geomspace(0.1, 10, 7)]}
POOL = """
param n = 2
var failed: 0..n = 0
down when failed == n
when failed < n -> failed += 1 rate 1
when failed > 0 -> failed -= 1 rate 2
"""
NODE = """
import asyncio, sys, dask, distributed
# Each node opens an HTTP port even without a dashboard. It stays on loopback, and serves nothing.
dask.config.set({f"distributed.{node}.http.routes": [] for node in ("scheduler", "worker")})
local = dict(host="127.0.0.1", port=0, dashboard=False, dashboard_address="127.0.0.1:0")
async def main(folder, scheduler=None):
    if scheduler is None:
        node = distributed.Scheduler(**local)
    else:
        node = distributed.Worker(scheduler, nthreads=1, local_directory=folder, **local)
    async with node:
        print(node.address, flush=True)
        await node.finished()
asyncio.run(main(*sys.argv[1:]))
"""


def same(first, second):
    assert (first.failures, first.notes) == (second.failures, second.notes)
    for name in first:
        np.testing.assert_array_equal(first[name], second[name])
        np.testing.assert_array_equal(first.error(name), second.error(name))


def test_jobs_and_executors_change_no_digit():
    model = sojourn.example("sadeghi_coverage")
    alone = model.sweep(OVER)
    same(alone, model.sweep(OVER, jobs=2))
    with ThreadPoolExecutor(3) as threads:
        same(alone, model.sweep(OVER, executor=threads))
        assert model.sensitivity("mtsf", "c", executor=threads) == model.sensitivity("mtsf", "c")


def test_a_dead_worker_is_a_clear_error():
    with (
        pytest.raises(sojourn.SolveError, match="worker process died"),
        executors.workers(2) as pool,
    ):
        list(executors.in_order(os._exit, [1, 1, 1], pool))


def test_ctrl_c_does_not_wait_for_running_tasks():
    before = set(multiprocessing.active_children())
    with pytest.raises(KeyboardInterrupt), executors.workers(2) as pool:
        for _ in executors.in_order(time.sleep, [0, 3600, 3600], pool):
            raise KeyboardInterrupt
    assert set(multiprocessing.active_children()) <= before


def half_sent(then):
    """Stands in for the sending of an outcome: a length, and fewer bytes than it promises."""

    def send(pipe, *_):
        os.write(pipe.fileno(), (1000).to_bytes(4, "big") + b"half")
        then()

    multiprocessing.connection.Connection._send_bytes = send


def die():
    os.kill(os.getpid(), signal.SIGKILL)


def press_ctrl_c():
    os.kill(multiprocessing.parent_process().pid, signal.SIGINT)
    time.sleep(3600)


@pytest.mark.parametrize(
    ("then", "raised"), [(die, sojourn.SolveError), (press_ctrl_c, KeyboardInterrupt)]
)
def test_an_end_in_the_middle_of_an_outcome(then, raised):
    before = set(multiprocessing.active_children())
    # A shell ignores Ctrl-C for what it runs in the background.
    handler = signal.signal(signal.SIGINT, signal.default_int_handler)
    with pytest.raises(raised), executors.workers(2) as pool:
        list(executors.in_order(half_sent, [then], pool))
    signal.signal(signal.SIGINT, handler)
    assert set(multiprocessing.active_children()) <= before


def test_an_error_comes_in_its_turn_and_the_pool_goes_on():
    with executors.workers(2) as pool:
        outcomes = executors.in_order(int, ["1", "x", *"2345"], pool)
        assert next(outcomes) == 1
        with pytest.raises(ValueError, match="'x'"):
            next(outcomes)
        assert list(executors.in_order(int, "6789", pool)) == [6, 7, 8, 9]


def test_wrong_addresses():
    pytest.importorskip("distributed")
    run = cli("sweep", "sadeghi_coverage", "--over", "c=1", "--scheduler", "nonsense")
    assert "not the address of a scheduler" in run.err
    # The port is ours, and nothing listens on it.
    with socket.socket() as reserved:
        reserved.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{reserved.getsockname()[1]}"
        with (
            pytest.raises(sojourn.SojournError, match="cannot reach"),
            executors.cluster(address, 0.6),
        ):
            pass


class Killing(Executor):
    """Kills a worker once a task is done, while others are under way."""

    def __init__(self, executor, worker):
        self.executor, self.worker, self.futures = executor, worker, []
        self.before_the_kill = None

    def submit(self, function, /, *arguments):
        self.futures.append(self.executor.submit(function, *arguments))
        if len(self.futures) == 3:
            self.futures[0].result(timeout=300)
            self.worker.kill()
            self.worker.wait()
            self.before_the_kill = len(self.futures)
        return self.futures[-1]


@pytest.fixture
def start(tmp_path):
    """Starts a scheduler, or a worker for one, and gives it with its address."""
    pytest.importorskip("distributed")
    started = []

    def start(*scheduler):
        command = [sys.executable, "-c", NODE, str(tmp_path), *scheduler]
        started.append(subprocess.Popen(command, stdout=subprocess.PIPE, text=True))
        address = started[-1].stdout.readline().strip()
        assert address.startswith("tcp://127.0.0.1:")
        return started[-1], address

    yield start
    for process in started:
        process.kill()
        process.communicate()


def test_a_cluster_that_loses_a_worker(start, monkeypatch):
    # Small tasks, so that a short simulation has many.
    monkeypatch.setattr("sojourn.runtime.simulation.estimators.experiment.TASK_STEPS", 20_000)
    _, address = start()
    survivor, _ = start(address)
    pool, aging = sojourn.loads(POOL), sojourn.example("papageorgiou_weibull")
    # This comes first, so that the workers find the simulator compiled.
    alone = aging.simulate("mtsf", runs=40_000, seed=3)
    with executors.cluster(address) as executor:
        killing = Killing(executor, start(address)[0])
        shared = pool.sweep({"n": range(1, 21)}, executor=killing)
        assert killing.before_the_kill < len(killing.futures)
        same(pool.sweep({"n": range(1, 21)}), shared)

        killing = Killing(executor, start(address)[0])
        shared = aging.simulate("mtsf", runs=40_000, seed=3, executor=killing)
        assert killing.before_the_kill < len(killing.futures)
        assert (shared["mtsf"], shared.error("mtsf")) == (alone["mtsf"], alone.error("mtsf"))

    arguments = ("sweep", "-", "--over", "n=1,2,3", "--format", "csv")
    assert cli(*arguments, "--scheduler", address, stdin=POOL) == cli(*arguments, stdin=POOL)

    with executors.cluster(address, patience=1.5) as executor:
        survivor.kill()
        with pytest.raises(sojourn.SolveError, match="workers gave up"):
            pool.sweep({"n": [1, 2, 3]}, executor=executor)
