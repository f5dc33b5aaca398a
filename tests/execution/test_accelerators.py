"""Sizing for an accelerator, tried on the CPU under another name."""

import subprocess
import sys

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxcens as jc
from jaxcens.backend.execution import blocks, compiling, devices
from jaxcens.backend.execution.blocks import Kernel
from jaxcens.studies.run import routes
from jaxcens.studies.spec.cells import cells_of
from tests.studies.examples import TOML, command, study

WIDTH = 2000


class Card:
    platform = device_kind = "gpu"

    def memory_stats(self):
        return {"bytes_limit": 24 * 2**30}


@pytest.fixture
def calls(monkeypatch):
    """The CPU counts as an accelerator. This lists the lanes and the bytes of each compiled call."""
    made, compile_ = [], compiling.Executables.compile

    def noted(self, arguments, device):
        if self._jitted.__name__ == "_blocks":
            made.append((int(arguments[2]) * arguments[1].shape[1], self.bytes_held(arguments, device)))
        return compile_(self, arguments, device)

    monkeypatch.setattr(devices, "is_a_cpu", lambda device: False)
    monkeypatch.setattr(compiling.Executables, "compile", noted)
    return made


def hungry(key):
    return jnp.sort(jnp.cos(jnp.arange(WIDTH) * (jax.random.key_data(key)[0] % 97)))[WIDTH // 3]


def run(count=300):
    return Kernel(hungry, 256, 256, "the work")(jax.random.key(0), np.arange(count), (), jax.devices()[0])


def test_a_block_is_no_larger_than_the_work():
    route, _ = routes.routes_of(cells_of(study()), 10_000, Card())
    assert 10_000 <= route.part_routes[0].block == route.part_routes[0].capacity < 10_100


def test_a_small_cell_is_one_call_and_gives_the_same_study(all_compiled, calls, monkeypatch):
    found = jc.run(study(replications=5000), workers=2)
    # Each cell's replications, and then its spot check.
    assert [lanes for lanes, _ in calls] == [5056, 5056, 8, 8]
    monkeypatch.undo()
    np.testing.assert_allclose(found.summary.value, jc.run(study(replications=5000)).summary.value, rtol=1e-7)


def test_a_block_shrinks_to_what_its_program_says_will_fit(calls, monkeypatch):
    whole = run()
    room = calls[0][1] / 5
    calls.clear()
    monkeypatch.setattr(devices, "bytes_for_a_call", lambda device: room)
    np.testing.assert_array_equal(run(), whole)
    assert all(room / 4 < held <= room for _, held in calls)


def test_a_block_is_halved_after_running_out_of_memory(calls, monkeypatch):
    whole, one_call, tried, most = run(), Kernel._one_call, [], 64

    def cramped(self, size, *arguments):
        tried.append(size.block)
        if size.block > most:
            raise jax.errors.JaxRuntimeError("RESOURCE_EXHAUSTED: Out of memory while trying to allocate")
        return one_call(self, size, *arguments)

    monkeypatch.setattr(blocks.Kernel, "_one_call", cramped)
    np.testing.assert_array_equal(run(), whole)
    assert tried == [256, 128, *[64] * 5]
    most = 0
    with pytest.raises(jc.InputError, match="One replication of the work does not fit"):
        run()


def test_a_run_puts_no_array_on_the_default_device():
    code = (
        "import jax; jax.config.update('jax_num_cpu_devices', 2); first, other = jax.devices()\n"
        "jax.config.update('jax_default_device', other)\n"
        "import jaxcens as jc; from jaxcens.backend.execution import routes; routes.MOST_INTERPRETED = -1\n"
        "local, put, used = jax.local_devices, jax.device_put, set()\n"
        "jax.local_devices = lambda backend=None: [first] if backend == 'cpu' else [other]\n"
        "def noted(*a, **k):\n"
        "    made = put(*a, **k); used.update(*(x.devices() for x in jax.live_arrays())); return made\n"
        "jax.device_put = noted\n"
        "lifetime = {'family': 'exponential', 'truth': {'rate': 1}}\n"
        "jc.run(jc.Study(replications=100, lifetime=lifetime, plans={'n': 5}), device='cpu', workers=2)\n"
        "print([device.id for device in used])"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "[0]\n"


def test_the_command_opens_no_accelerator_when_told_to_use_the_cpu(tmp_path):
    (tmp_path / "study.toml").write_text(TOML)
    # JAX fails as soon as it tries to open a platform that is not there.
    setup = "import os; os.environ['JAX_PLATFORMS'] = 'tpu,cpu'"
    process = command(
        "run", "study.toml", "--device", "cpu", "--replications", "10", setup=setup, cwd=tmp_path
    )
    assert "Wrote results/study/summary.csv" in process.communicate()[1]
