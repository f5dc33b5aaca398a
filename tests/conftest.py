import jax
import pytest
from hypothesis import HealthCheck, settings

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
