# Each target sets up what it needs in .venv. Only Python 3.11+ and make are required.
# ARGS goes to the command: make run ARGS="--port 9000", make test ARGS="tests/api -x".

PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
INSTALL := $(BIN)/python -m pip install --quiet --disable-pip-version-check -c constraints.txt -e

.PHONY: run demo test test-slow lint docs bench accuracy clean

run: $(VENV)/.has-service
	@$(BIN)/entropyd serve $(ARGS)

demo: $(VENV)/.has-service
	@$(BIN)/entropyd demo $(ARGS)

# Tests start hundreds of processes, and without bytecode each would compile the source anew.
# They also wait a good deal, so two cores can serve four workers.
PYTEST := PYTHONDONTWRITEBYTECODE= OPENBLAS_NUM_THREADS=1 \
	$(BIN)/python -m pytest --numprocesses 4 --dist worksteal

test: $(VENV)/.has-test
	$(PYTEST) -m "not slow" $(ARGS)

test-slow: $(VENV)/.has-test
	$(PYTEST) -m slow $(ARGS)

lint: $(VENV)/.has-dev
	$(BIN)/ruff check . .ci
	$(BIN)/ruff format --check . .ci
	$(BIN)/mypy
	$(BIN)/lint-imports
	luacheck --quiet service

docs: $(VENV)/.has-test
	$(BIN)/python -m docs.reference

bench: $(VENV)/.has-bench
	$(BIN)/python -m benchmarks.speed $(ARGS)

accuracy: $(VENV)/.has-bench
	$(BIN)/python -m benchmarks.accuracy $(ARGS)

clean:
	rm -rf $(VENV) build dist .hypothesis .import_linter_cache .*py*_cache .ruff_cache

$(VENV)/.created:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11))' || \
		{ echo "entropyd needs Python 3.11+. Name one, as in: make PYTHON=python3.12"; exit 1; }
	$(PYTHON) -m venv $(VENV)
	@touch $@

$(VENV)/.has-service: $(VENV)/.created pyproject.toml constraints.txt
	@echo "Installing entropyd into $(VENV)"
	@$(INSTALL) .
	@touch $@

$(VENV)/.has-%: $(VENV)/.created pyproject.toml constraints.txt
	@echo "Installing entropyd and its $* tools into $(VENV)"
	@$(INSTALL) ".[$*]"
	@touch $@ $(VENV)/.has-service
