"""Most of the suite's time goes into compiling, so its processes share one cache, made anew for each run."""

import atexit
import gc
import os
import shutil
import tempfile

if "JAX_COMPILATION_CACHE_DIR" not in os.environ:
    os.environ["JAX_COMPILATION_CACHE_DIR"] = os.environ["XDG_CACHE_HOME"] = tempfile.mkdtemp(
        prefix="jaxcens-tests-"
    )
    atexit.register(shutil.rmtree, os.environ["JAX_COMPILATION_CACHE_DIR"], ignore_errors=True)
os.environ.setdefault("JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS", "0.2")
# The tests run little, so machine code is not worth optimising. `XLA_FLAGS= make test` turns that back on.
os.environ.setdefault("XLA_FLAGS", "--xla_backend_optimization_level=0")
os.environ.setdefault("MPLBACKEND", "agg")
# JAX's traces are millions of objects that stay, and searching them for garbage is slow.
gc.set_threshold(200_000)


def pytest_sessionfinish():
    gc.freeze()
