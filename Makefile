PYTHON ?= python3
VENV := .venv
BIN := $(VENV)/bin
MEDPLUM := tests/support/medplum

.PHONY: run test lint lock clean

run: $(VENV)/.runtime
	$(BIN)/ecg-gateway demo --config config/gateway.yaml

test: $(VENV)/.dev $(VENV)/.aecg $(if $(shell command -v npm),$(MEDPLUM)/node_modules)
	$(BIN)/pytest -n auto --dist worksteal

lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# Needs uv. Run it after a change to the dependencies in pyproject.toml.
lock:
	uv pip compile -q --universal --python-version 3.11 --no-header pyproject.toml -o requirements/runtime.txt
	uv pip compile -q --universal --python-version 3.11 --no-header pyproject.toml --extra dev \
		-c requirements/runtime.txt --no-annotate -o requirements/dev.txt

clean:
	rm -rf $(VENV) dist $(MEDPLUM)/node_modules

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.runtime $(VENV)/.dev: $(VENV)/.%: requirements/%.txt pyproject.toml | $(BIN)/python
	@echo "Installing the locked dependencies into $(VENV) ..."
	$(BIN)/pip install -q --no-deps -r $<
	$(BIN)/pip install -q --no-deps -e .
	$(BIN)/python -m compileall -q gateway
	touch $@

$(VENV)/.aecg: requirements/aecg.txt | $(VENV)/.dev
	$(BIN)/pip install -q --no-deps --ignore-requires-python -r $<
	touch $@

# The FHIR server of the tests. Without npm, they skip.
$(MEDPLUM)/node_modules: $(MEDPLUM)/package-lock.json
	cd $(MEDPLUM) && npm ci --ignore-scripts --no-audit --no-fund --loglevel=error
	touch $@
