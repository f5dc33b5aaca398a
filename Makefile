PYTHON ?= python3
VENV ?= .venv
# These hold whole compiled programs against other routes, so their machine code is as users get it.
# The last spends its time running, and so is several times quicker that way.
OPTIMISED = tests/interpreter tests/vectoriser tests/execution tests/studies tests/experiments \
	tests/prediction/test_field.py

.PHONY: demo test test-extended test-gpu-compiler lint docs bench

demo: $(VENV)/installed
	$(VENV)/bin/jaxcens run experiments/burr_x/study.toml --out results/demo --brief

test: $(VENV)/installed-dev
	$(VENV)/bin/pytest -q -m "not extended"

test-extended: $(VENV)/installed-dev
	XLA_FLAGS= $(VENV)/bin/pytest -q -m extended --dist worksteal $(OPTIMISED)
	$(VENV)/bin/pytest -q -m extended --dist worksteal $(addprefix --ignore=,$(OPTIMISED))

test-gpu-compiler: .venv-gpu/installed-gpu
	JAX_PLATFORMS=cpu JAX_ENABLE_COMPILATION_CACHE=false \
	XLA_FLAGS="--xla_backend_optimization_level=0 --xla_gpu_disable_gpuasm_optimizations" \
	.venv-gpu/bin/pytest -q --dist worksteal tests/execution/test_gpu_compiler.py

lint: $(VENV)/installed-dev
	$(VENV)/bin/ruff check .
	$(VENV)/bin/ruff format --check .
	$(VENV)/bin/mypy
	$(VENV)/bin/lint-imports

docs: $(VENV)/installed-docs
	$(VENV)/bin/mkdocs build --strict

bench: $(VENV)/installed-bench
	$(VENV)/bin/python -m benchmarks

$(VENV)/bin/pip:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "jaxcens needs Python 3.11 or later: make PYTHON=python3.12 ...")'
	$(PYTHON) -m venv $(VENV)

$(VENV)/installed: pyproject.toml | $(VENV)/bin/pip
	$(VENV)/bin/pip install --quiet --disable-pip-version-check --editable .
	@touch $@

# XLA's compiler for GPUs must be of JAX's own version, and may be released after it.
.venv-gpu/installed-gpu: pyproject.toml
	$(PYTHON) -m venv .venv-gpu
	.venv-gpu/bin/pip install --quiet --disable-pip-version-check jax-cuda12-plugin nvidia-cuda-nvcc-cu12
	version=$$(.venv-gpu/bin/python -c 'import importlib.metadata as m; print(m.version("jax-cuda12-plugin"))') && \
	.venv-gpu/bin/pip install --quiet --disable-pip-version-check --editable . "jax==$$version" pytest pytest-xdist hypothesis
	@touch $@

$(VENV)/installed-%: pyproject.toml | $(VENV)/bin/pip
	$(VENV)/bin/pip install --quiet --disable-pip-version-check --editable ".[$*]"
	@touch $@
