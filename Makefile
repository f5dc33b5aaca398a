PYTHON ?= python3
VENV ?= .venv
# These hold whole compiled programs against other routes, so their machine code is as users get it.
OPTIMISED = tests/interpreter tests/vectoriser tests/execution tests/studies tests/experiments

.PHONY: demo test test-extended lint bench

demo: $(VENV)/installed
	$(VENV)/bin/jaxcens run experiments/burr_x/study.toml --out results/demo --brief

test: $(VENV)/installed-dev
	$(VENV)/bin/pytest -q -m "not extended"

test-extended: $(VENV)/installed-dev
	XLA_FLAGS= $(VENV)/bin/pytest -q -m extended --dist load $(OPTIMISED)
	$(VENV)/bin/pytest -q -m extended --dist load $(addprefix --ignore=,$(OPTIMISED))

lint: $(VENV)/installed-dev
	$(VENV)/bin/ruff check .
	$(VENV)/bin/ruff format --check .
	$(VENV)/bin/mypy
	$(VENV)/bin/lint-imports

bench: $(VENV)/installed-bench
	$(VENV)/bin/python -m benchmarks

$(VENV)/bin/pip:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "jaxcens needs Python 3.11 or later: make PYTHON=python3.12 ...")'
	$(PYTHON) -m venv $(VENV)

$(VENV)/installed: pyproject.toml | $(VENV)/bin/pip
	$(VENV)/bin/pip install --quiet --disable-pip-version-check --editable .
	@touch $@

$(VENV)/installed-%: pyproject.toml | $(VENV)/bin/pip
	$(VENV)/bin/pip install --quiet --disable-pip-version-check --editable ".[$*]"
	@touch $@
