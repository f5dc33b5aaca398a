import functools

import jax
import pytest
from hypothesis import HealthCheck, settings
from jax.experimental.compilation_cache import compilation_cache

import jaxcens as jc
from jaxcens import cache_folder
from jaxcens.backend import plain
from jaxcens.backend.execution import replicate, routes
from jaxcens.backend.interpreter.entry import interpret
from jaxcens.studies.run.spot_check import joined

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    max_examples=60,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.fixture(autouse=True, scope="module")
def float64():
    with jax.enable_x64(True):
        yield


@pytest.fixture(autouse=True)
def working_backend():
    """The fallback would hide a fault of the backend from every test."""
    yield
    faults = plain.fallback_notes()
    plain._faults.clear()
    assert not faults


class Compiled:
    """The pure functions of jaxcens, and `jit`, as a user calls them."""

    jit = staticmethod(jax.jit)

    def __getattr__(self, name):
        return getattr(jc, name)


class Interpreted:
    """The same, run by the interpreter."""

    @staticmethod
    def jit(function):
        return functools.partial(interpret, jax.jit(function))

    def __getattr__(self, name):
        function = getattr(jc, name)
        return lambda *arguments, **options: self.jit(lambda: function(*arguments, **options))()


@pytest.fixture(scope="module", params=[Interpreted, pytest.param(Compiled, marks=pytest.mark.extended)])
def pure(request):
    """A test that takes this is interpreted in `make test`, and compiled in `make test-extended`."""
    return request.param()


@pytest.fixture
def all_compiled(monkeypatch):
    """Work of a test's size would be interpreted. With this it takes the route of large work."""
    monkeypatch.setattr(routes, "MOST_INTERPRETED", -1)


@pytest.fixture
def unchecked(monkeypatch):
    """A spot check would put the plain results in place of any that a comparison should catch."""
    monkeypatch.setattr("jaxcens.studies.run.runner.spot_checks", lambda cells, *_: [joined([])] * len(cells))


@pytest.fixture(autouse=True)
def _no_code_from_another_test():
    """`replicate` keeps its code, which would hide a fault that a test plants."""
    replicate._kept.cache_clear()


@pytest.fixture
def kept_code(tmp_path, monkeypatch):
    """An empty folder of kept code, in use as it is for a user. Other tests share JAX's own cache."""
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
    shared = jax.config.jax_compilation_cache_dir
    jax.config.update("jax_compilation_cache_dir", None)
    compilation_cache.reset_cache()
    yield cache_folder.private_folder()
    jax.config.update("jax_compilation_cache_dir", shared)
    compilation_cache.reset_cache()


@pytest.fixture
def compilations():
    """The names of the functions that XLA is asked for during the test, whether or not it has kept them."""
    names = []

    def note(event, duration, fun_name="", **_):
        if event.endswith("backend_compile_duration"):
            names.append(fun_name)

    jax.monitoring.register_event_duration_secs_listener(note)
    yield names
    jax.monitoring.unregister_event_duration_listener(note)
