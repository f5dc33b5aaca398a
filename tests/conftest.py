import functools

import jax
import pytest
from hypothesis import HealthCheck, settings

import jaxcens as jc
from jaxcens.evaluator.walk import walk
from jaxcens.execution import routes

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


class Compiled:
    """The pure functions of jaxcens, and `jit`, as a user calls them."""

    jit = staticmethod(jax.jit)

    def __getattr__(self, name):
        return getattr(jc, name)


class Walked:
    """The same, run by the evaluator."""

    @staticmethod
    def jit(function):
        return functools.partial(walk, jax.jit(function))

    def __getattr__(self, name):
        function = getattr(jc, name)
        return lambda *arguments, **options: self.jit(lambda: function(*arguments, **options))()


@pytest.fixture(scope="module", params=[Walked, pytest.param(Compiled, marks=pytest.mark.extended)])
def pure(request):
    """A test that takes this is walked in `make test`, and compiled in `make test-extended`."""
    return request.param()


@pytest.fixture
def all_compiled(monkeypatch):
    """Work of a test's size would be walked. With this it takes the route of large work."""
    monkeypatch.setattr(routes, "MOST_WALKED", -1)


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
