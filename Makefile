PYTHON ?= python3
BIN := .venv/bin
INSTALL := $(BIN)/python -m pip install --quiet --disable-pip-version-check --constraint requirements.lock
# One process more than two cores, since many tests wait for a server.
PYTEST := $(BIN)/pytest --numprocesses 3 --dist loadfile
SLOW := tests/system/deploy tests/system/faults tests/system/kubernetes tests/system/test_manual.py tests/system/test_studies.py \
	tests/system/test_stateful_service.py tests/producer/console tests/producer/stack/test_up.py tests/producer/api/test_openapi.py
BENCHMARKS ?= sizing placement tight_links ablation protection importers telemetry usage market studies service inbox sites large_slice inspection agent backup faults

.PHONY: install demo test test-slow lint bench lock

install: .venv/.runtime

demo: .venv/.runtime
	@$(BIN)/slicewright demo

test: .venv/.development
	@$(BIN)/python -m compileall -q shared producer worker  # The tests start hundreds of processes.
	$(PYTEST) $(addprefix --ignore ,$(SLOW))

test-slow: .venv/.development
	$(PYTEST) -rfEs $(SLOW)

lint: .venv/.development
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: .venv/.development
	@for name in $(BENCHMARKS); do $(BIN)/python -m benchmarks.$$name || exit; done

lock:
	{ head -n 1 requirements.lock; uv pip compile pyproject.toml --quiet --all-extras --universal \
		--python-version 3.11 --no-header --no-annotate; } > requirements.lock.new
	mv requirements.lock.new requirements.lock

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Python 3.11 or later is needed; try: make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv

.venv/.runtime: pyproject.toml requirements.lock | $(BIN)/pip
	$(INSTALL) --editable .
	@touch $@

.venv/.development: pyproject.toml requirements.lock | $(BIN)/pip
	$(INSTALL) --editable '.[dev]'
	@touch $@ .venv/.runtime
