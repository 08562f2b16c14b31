PYTHON ?= python3
VENV ?= .venv
SECONDS ?= 60
BIN := $(VENV)/bin

.PHONY: serve test bench fuzz docs lint format wheel

serve: $(VENV)/installed
	$(BIN)/dlpemu serve --panel $(ARGS)

test: $(VENV)/installed-test
	$(BIN)/pytest -n auto --maxprocesses 4 $(ARGS)

bench: $(VENV)/installed
	$(BIN)/python benchmarks $(ARGS)

fuzz: $(VENV)/installed
	$(BIN)/pip install --quiet atheris
	mkdir -p build
	for target in link serprog scenario capture restore; do \
		$(BIN)/python tests/fuzzing.py $$target -max_total_time=$(SECONDS) -artifact_prefix=build/ || exit; \
	done

docs: $(VENV)/installed-test
	$(BIN)/python docs/generate.py
	DLPEMU_PICTURE=docs/panel.png $(BIN)/pytest tests/test_panel.py -k newcomer

# mypy must see the source under its installed name, so it looks through a link.
lint: $(VENV)/installed-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	mkdir -p .typecheck && ln -sfn .. .typecheck/dlpemu
	cd .typecheck && $(abspath $(BIN))/mypy --config-file ../pyproject.toml \
		$(addprefix dlpemu/,__init__.py __main__.py cli common emulator host protocols regmaps)
	$(BIN)/hadolint Dockerfile

format: $(VENV)/installed-lint
	$(BIN)/ruff check --fix .
	$(BIN)/ruff format .

wheel: $(VENV)/installed
	$(BIN)/pip wheel --quiet --no-deps --wheel-dir dist .

$(VENV)/installed: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(BIN)/pip install --quiet --editable .
	touch $@

$(VENV)/installed-%: $(VENV)/installed
	$(BIN)/pip install --quiet --editable '.[$*]'
	touch $@
