"""The compiled code that is kept between processes, with the settings that users have."""

import os

import jax
import numpy as np
import pytest

import jaxcens as jc
from jaxcens import cache_folder
from jaxcens.backend.execution import replicate


def weighted_sum(weights):
    """Only the weights tell two of these programs apart. Each call is as in a new process."""
    replicate._kept.cache_clear()
    return jc.replicate(jax.random.key(0), lambda key: (jax.random.uniform(key) ** weights).sum(), 4)


def expected_sum(weights):
    draws = [jax.random.uniform(jax.random.fold_in(jax.random.key(0), index)) for index in range(4)]
    return (np.array(draws)[:, None] ** weights).sum(axis=1)


@pytest.mark.parametrize("size", [3, 128, 129, 300])
def test_programs_that_differ_in_one_constant_do_not_share_code(kept_code, size):
    first, second = np.ones(size), np.append(np.ones(size - 1), 0)
    for weights in (first, second, first):
        np.testing.assert_allclose(weighted_sum(weights), expected_sum(weights), rtol=1e-5)
    assert len(list(kept_code.iterdir())) == 2


def test_an_entry_that_was_copied_over_another_is_not_run(kept_code):
    weighted_sum(np.ones(200))
    (first,) = kept_code.iterdir()
    weighted_sum(np.zeros(200))
    (second,) = set(kept_code.iterdir()) - {first}
    second.write_bytes(first.read_bytes())
    np.testing.assert_allclose(weighted_sum(np.zeros(200)), 200)


def test_the_entries_of_0_2_0_are_deleted(kept_code):
    old = kept_code / f"jaxcens-{'0' * 64}-cache"
    old.write_bytes(b"another program")
    weighted_sum(np.ones(3))
    assert [entry.name.partition("-")[0] for entry in kept_code.iterdir()] == ["program"]


def test_a_full_folder_loses_the_entries_used_longest_ago(kept_code, monkeypatch):
    weighted_sum(np.ones(3))
    (used_again,) = kept_code.iterdir()
    size = used_again.stat().st_size
    os.utime(used_again, (1, 1))
    unused = kept_code / "jit_other-0-cache"
    unused.write_bytes(bytes(10 * size))
    os.utime(unused, (2, 2))
    monkeypatch.setattr(cache_folder, "MOST_BYTES", 5 * size)
    weighted_sum(np.ones(3))
    weighted_sum(np.zeros(3))
    assert used_again.exists()
    assert not unused.exists()
    assert len(list(kept_code.iterdir())) == 2
