"""A real cluster of processes, all on the loopback interface."""

import os
import pickle
import socket
import time

import psutil
import pytest

import ccportfolio
from ccportfolio import InputError
from ccportfolio.batch import worker
from tests.batch.runs import Watcher, make_pooled, run, tables

dask = pytest.importorskip("dask")
distributed = pytest.importorskip("distributed")
cluster = pytest.importorskip("ccportfolio.batch.cluster")
LOOPBACK = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}


def local_cluster(workers):
    options = {"threads_per_worker": 1, "processes": True, "worker_dashboard_address": "127.0.0.1:0"}
    return distributed.LocalCluster(n_workers=workers, scheduler_port=0, silence_logs=50, **options, **LOOPBACK)


@pytest.fixture(scope="module")
def client(finished):  # after a local run, so that the workers find the kernels compiled
    # By default a LocalCluster gives up a worker that takes 15 s to restart, as it may on a busy machine.
    patient = dask.config.set({"distributed.deploy.lost-worker-timeout": "1h"})
    with patient, local_cluster(2) as running, distributed.Client(running, set_as_default=False) as connected:
        yield connected


def wait_until(condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.1)


@pytest.fixture
def sent(monkeypatch):
    """The workers that each case went to."""
    found, original = [], distributed.Client.run

    def spy(self, function, *arguments, **options):
        if function is worker.receive and arguments[1] == 0:
            found.extend((arguments[0], address) for address in options["workers"])
        return original(self, function, *arguments, **options)

    monkeypatch.setattr(distributed.Client, "run", spy)
    return found


def test_a_pooled_run_has_a_local_runs_digits(client, config):
    make_pooled(config)
    local = ccportfolio.simulate(config)
    remote = ccportfolio.simulate(config, client=client)
    assert remote.run["pooling"]["pools"] == 2
    assert all(remote.table(name).equals(local.table(name)) for name in local.tables)


def test_the_digits_equal_a_local_runs_and_each_case_is_sent_once(client, config, unbroken, sent, monkeypatch):
    monkeypatch.setattr(cluster, "PIECE_BYTES", 20_000)
    with distributed.get_task_stream(client) as stream:
        result = ccportfolio.simulate(config, client=client)
    assert {f"{name}.parquet": result.table(name) for name in result.tables} == unbroken
    assert len({task["worker"] for task in stream.data}) == 2
    assert len(sent) == len(set(sent)) == 4  # the base and the stress, to two workers
    assert not any(status["ready"] for key, _ in sent for status in client.run(worker.status, key).values())
    assert client.status == "running"


@pytest.mark.parametrize("lost", [1, 2])
def test_a_run_survives_the_loss_of_workers(client, config, out, unbroken, sent, lost, monkeypatch):
    monkeypatch.setattr(cluster, "TASK_BYTES", 4000)
    victims = dict(list(client.run(os.getpid).items())[:lost])

    def kill():
        for pid in victims.values():
            psutil.Process(pid).kill()

    watcher = run(config, out, watcher=Watcher("Simulating", kill), scheduler=client.scheduler.address)
    assert watcher.stage is None
    assert tables(out) == unbroken
    assert len(sent) == len(set(sent))
    wait_until(lambda: len(client.nthreads().keys() - victims.keys()) == 2)


def test_a_worker_of_another_version_is_refused(client, config):
    def set_version(number):
        import ccportfolio.version

        ccportfolio.version.VERSION = number

    address = min(client.nthreads())
    client.run(set_version, "0.9", workers=[address])
    try:
        with pytest.raises(
            InputError, match=rf"worker {address} has other versions.*ccportfolio 0\.9 against.*Install"
        ):
            ccportfolio.simulate(config, client=client)
    finally:
        client.run(set_version, ccportfolio.__version__)


def test_a_worker_without_the_package_is_refused(client, config):
    def hide(hidden):
        import sys

        sys.modules.pop("ccportfolio.batch.worker", None)
        if hidden:
            sys.modules["ccportfolio.batch.worker"] = None

    client.run(hide, True)
    try:
        with pytest.raises(InputError, match=r"worker .* cannot run this version of ccportfolio.*Install the same"):
            ccportfolio.simulate(config, client=client)
    finally:
        client.run(hide, False)


def test_a_cluster_without_workers_is_given_up_after_a_warning(config, out, monkeypatch):
    monkeypatch.setattr(cluster, "FIRST_WAIT", 0.05)
    monkeypatch.setattr(cluster, "NO_WORKER_SECONDS", 2)
    watcher = Watcher()
    with local_cluster(0) as empty, pytest.raises(ConnectionError, match="no workers for 2 s"):
        run(config, out, watcher=watcher, scheduler=empty.scheduler_address)
    assert watcher.warnings == ["The Dask cluster has no workers. Waiting up to 2 s for one."]


def test_a_scheduler_that_goes_away_gives_a_clear_error(config, out, monkeypatch):
    monkeypatch.setattr(cluster, "CONNECT_SECONDS", 2)
    with local_cluster(0) as doomed, pytest.raises(ConnectionError, match="the Dask cluster was lost"):
        run(config, out, watcher=Watcher("Preparing", doomed.close), scheduler=doomed.scheduler_address)


def test_an_older_scheduler_is_refused_with_both_versions(config, out):
    with local_cluster(0) as older:
        older.scheduler.handlers["identity"] = lambda: {}  # as before it took n_workers
        older.scheduler.handlers["versions"] = lambda: {"packages": {"distributed": "2025.1.0"}}
        with pytest.raises(InputError, match=rf"runs Dask 2025\.1\.0, and this client {distributed.__version__}\. "):
            run(config, out, scheduler=older.scheduler_address)


def test_an_unreachable_scheduler_gives_a_clear_error(config, out, monkeypatch):
    monkeypatch.setattr(cluster, "CONNECT_SECONDS", 0.3)
    with socket.socket() as reserved:  # bound, so that nobody else has the port, but not listening
        reserved.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{reserved.getsockname()[1]}"
        with pytest.raises(ConnectionError, match=f"cannot reach a Dask scheduler at {address}"):
            run(config, out, scheduler=address)
    assert not out.exists()


@pytest.mark.parametrize("address", ["", "127.0.0.1", "tcp://127.0.0.1:99999"])
def test_a_malformed_address_is_bad_input(config, out, address):
    with pytest.raises(InputError, match=r"is not an address\. Write it like"):
        run(config, out, scheduler=address)


def test_a_worker_drops_a_case_that_its_client_abandoned(monkeypatch):
    monkeypatch.setattr(worker, "IDLE_SECONDS", 0.5)
    worker.receive("key", 0, 1, pickle.dumps("a case"))
    assert worker._held["key"].case == "a case"
    wait_until(lambda: not worker.status("key")["ready"])
    assert worker.simulate("key", 0, 1) is False
