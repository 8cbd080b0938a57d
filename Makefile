PYTHON ?= python3
BIN := .venv/bin
READY := .venv/.installed

.PHONY: run test lint types bench setup

run: $(READY)
	$(BIN)/echoless run examples/paper.toml

test: $(READY)
	$(BIN)/pytest -n auto --dist worksteal -q

lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .

# mypy needs the folders under their installed name.
types: $(READY)
	mkdir -p .venv/typecheck/echoless
	for d in design hdl sim boards cli; do ln -sfn ../../../$$d .venv/typecheck/echoless/$$d; done
	cd .venv/typecheck && ../bin/mypy --config-file ../../pyproject.toml -p echoless

bench: $(READY)
	$(BIN)/echoless benchmark

setup: $(READY)

$(READY): pyproject.toml constraints.txt
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet -c constraints.txt -e '.[dev]'
	touch $@
