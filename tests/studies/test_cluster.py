"""A Dask cluster on loopback: what it compiles, and what it says when something is wrong."""

import logging
import os
import signal
import threading
import time

import pytest

import jaxcens as jc
from jaxcens.studies.run import cluster
from tests.studies.examples import run, study

distributed = pytest.importorskip("distributed")

OPTIONS = {"threads_per_worker": 1, "dashboard_address": None, "silence_logs": 50}


@pytest.fixture
def client():
    """Its worker is a thread of this process, and still gets everything as a pickle."""
    with distributed.Client(n_workers=1, processes=False, set_as_default=False, **OPTIONS) as made:
        yield made


def test_cells_share_their_code_on_a_worker(client, all_compiled, compilations):
    import numpyro.distributions as dist

    asked = study(
        replications=50,
        lifetime={"family": "exponential", "truth": {"rate": dist.LogNormal(0.0, 0.5)}},
        plans={"n": [10, 11, 12], "m": 5},
        measure={"targets": [lambda life: 2 * life.rate], "intervals": []},
    )
    assert len(jc.run(asked, client=client).cells) == 3
    assert compilations.count("jit(_blocks)") == 2, "once on the worker, and once here for the spot check"


def test_another_version_is_refused_by_name(client, monkeypatch):
    theirs = cluster.installed_versions()
    monkeypatch.setattr(cluster, "installed_versions", lambda: theirs | {"jax": "0.1.0"})
    complaint = f"has jax {theirs['jax']}, and this machine has 0.1.0"
    with pytest.raises(jc.InputError, match=complaint):
        jc.run(study(replications=10), client=client)
    # A worker that joins later is not there to be asked at the start.
    monkeypatch.setattr(cluster.Cluster, "_check_workers", lambda self: None)
    with pytest.raises(jc.InputError, match=complaint):
        jc.run(study(replications=10), client=client)


def test_the_wait_for_a_worker_is_announced(caplog):
    with (
        distributed.Client(n_workers=0, processes=False, set_as_default=False, **OPTIONS) as client,
        caplog.at_level(logging.WARNING, "jaxcens"),
    ):
        threading.Timer(2, client.cluster.scale, [1]).start()
        assert len(jc.run(study(replications=10), client=client).summary)
    assert sum("Waiting for a Dask worker" in message for message in caplog.messages) == 1


def test_workers_that_keep_dying_end_in_a_message():
    import dask

    here = os.getpid()

    def fatal(life):
        if os.getpid() != here:
            os.kill(os.getpid(), signal.SIGKILL)
        return life.mean()

    with (
        dask.config.set({"distributed.scheduler.allowed-failures": 0}),
        distributed.Client(n_workers=1, host="127.0.0.1", set_as_default=False, **OPTIONS) as client,
        pytest.raises(jc.InputError, match="workers kept dying"),
    ):
        jc.run(study(replications=10, measure={"targets": [fatal]}), client=client)


@pytest.fixture
def impatient(monkeypatch):
    monkeypatch.setattr(cluster, "_SECONDS_BETWEEN_HEAD_COUNTS", 0.3)


def test_a_worker_that_is_paused_for_memory_ends_in_a_message(impatient, caplog):
    # The worker is a thread of this process, which is already far over such a limit.
    options = OPTIONS | {"memory_limit": "10MB"}
    with distributed.Client(n_workers=1, processes=False, set_as_default=False, **options) as client:
        while client.cluster.workers[0].status.name != "paused":
            time.sleep(0.05)
        with pytest.raises(jc.InputError, match=r"stays paused for lack of memory.*--memory-limit"):
            jc.run(study(replications=10), client=client)
    assert any("is paused" in message for message in caplog.messages)


def test_a_lost_scheduler_is_named_and_the_work_so_far_is_kept(impatient, tmp_path):
    asked = study(replications=40_000)
    with (
        distributed.LocalCluster(
            n_workers=1, processes=False, protocol="tcp", host="127.0.0.1", **OPTIONS
        ) as local,
        distributed.Client(local.scheduler_address, timeout=1, set_as_default=False) as client,
    ):

        def progress(done, total):
            if done:
                local.close()

        with pytest.raises(jc.InputError, match=r"scheduler at tcp://127\.0\.0\.1:\d+ no longer answers"):
            jc.run(asked, tmp_path, client=client, progress=progress)
    assert "Going on from" in run(asked, tmp_path)
