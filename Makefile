# Each target sets up what it needs. To choose the interpreter: make solve PYTHON=python3.12
PYTHON ?= python3
BIN := .venv/bin

.PHONY: solve test test-latest test-oldest lint sweep

solve: .venv/requirements.installed
	$(BIN)/python scripts/solve.py --game=leduc_poker --algorithm=vr-mccfr+ --iterations=1e6

test: lint
	$(BIN)/pytest -q --numprocesses=2

# These test a built wheel in a new environment. TESTS takes arguments for pytest, such as -m quick.
test-latest test-oldest: test-%:
	.ci/test-wheel $(PYTHON) $* $(TESTS)

lint: .venv/requirements-dev.installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

# The registered games that `make test` leaves out. Large games in Python take many minutes each.
sweep: .venv/requirements-dev.installed
	$(BIN)/pytest -q --numprocesses=2 -m sweep -o faulthandler_timeout=1800

.venv/%.installed: %.txt requirements.txt
	@$(PYTHON) -c 'import sys; sys.version_info >= (3, 11) or sys.exit("OpenSpiel needs Python 3.11 or later. Name one: make PYTHON=python3.11")'
	test -x $(BIN)/pip || $(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --disable-pip-version-check --requirement $< --editable .
	touch $@
