PYTHON ?= python3
BIN := .venv/bin
# Under PYTHONDONTWRITEBYTECODE, each of the tests' hundreds of commands would compile the source again.
COMPILE := $(BIN)/python -m compileall -q hil sim_fallback firmware_bridge

.PHONY: run test test-long test-rays lint bench docs check-install check-supervisor

run: .venv/run-ready
	$(BIN)/hil run trial $(ARGS)

test: .venv/dev-ready
	@sh tests/install-system-packages.sh
	@$(COMPILE)
	$(BIN)/pytest --numprocesses 2 --dist loadfile -m "not long and not rays" $(ARGS)

test-long: .venv/dev-ready
	@sh tests/install-system-packages.sh
	@$(COMPILE)
	$(BIN)/pytest --numprocesses 2 --dist loadfile -m long $(ARGS)

test-rays: .venv/rays-ready
	@sh tests/install-system-packages.sh rays
	$(BIN)/pytest -m rays tests/rays $(ARGS)

lint: .venv/dev-ready
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: .venv/dev-ready
	$(BIN)/python -m benchmarks $(ARGS)

docs: .venv/dev-ready
	$(BIN)/python -m tools.config_reference > docs/config.md
	$(BIN)/python -m tools.api_reference > docs/api.md
	$(BIN)/python -m tools.api_reference api-other.md > docs/api-other.md

check-supervisor: .venv/dev-ready
	$(BIN)/pytest --quiet tests/flight/test_supervisor.py --cov hil.safety --cov-branch --cov-fail-under 100

check-install: .venv/dev-ready
	$(BIN)/python -m tools.check_install $(ARGS)

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "isac-hil needs Python 3.11 or later: make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv

.venv/run-ready: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable .
	@touch $@

.venv/dev-ready: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable '.[dev]'
	@touch $@ .venv/run-ready

.venv/rays-ready: .venv/dev-ready
	$(BIN)/pip install --quiet --editable '.[dev,rays]'
	@touch $@
