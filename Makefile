PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
# More than most machines have cores: the lab's tests spend their time waiting for the protocol.
JOBS ?= 6

.PHONY: run test lint bench test-system test-node

# The live list of services on the network.
run: $(VENV)/.installed
	@$(BIN)/dnssd browse

test: $(VENV)/.dev
	$(BIN)/pytest --numprocesses=$(JOBS) --dist=worksteal --ignore=tests/system $(ARGS)

# The service under a real systemd, in a container.
test-system: $(VENV)/.dev
	$(BIN)/pytest tests/system $(ARGS)

test-node: $(VENV)/.dev
	export PATH="$(abspath $(BIN)):$$PATH"; cd client/node && npm ci && npm run check && npm test

lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy --strict
	$(BIN)/lint-imports

bench: $(VENV)/.dev
	$(BIN)/python -m tests.bench $(ARGS)

# An editable install, which is never compiled.
$(VENV)/.installed: pyproject.toml setup.py
	$(PYTHON) -m venv $(VENV)
	$(BIN)/pip install --quiet --editable .
	@touch $@

$(VENV)/.dev: $(VENV)/.installed
	$(BIN)/pip install --quiet 'pip>=25.1'
	$(BIN)/pip install --quiet --group dev --editable '.[avahi,metrics,ui]'
	@touch $@
