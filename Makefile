PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo quick test lint docs

demo: .venv/.base
	mkdir -p out
	$(BIN)/cranopt scenario hexagonal --users-per-cell 2 --seed 0 -o out/net.npz
	$(BIN)/cranopt solve out/net.npz --rate 20 -o out/data-sharing.npz
	$(BIN)/cranopt solve out/net.npz --rate 20 --strategy compression -o out/compression.npz
	$(BIN)/cranopt plot out/data-sharing.npz -o out/map.png

quick: .venv/.full
	$(BIN)/pytest -q -n 2 --dist worksteal --quick

test: .venv/.full
	$(BIN)/pytest -q -n 2 --dist worksteal

lint: .venv/.full
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: .venv/.full
	rm -rf site
	$(BIN)/sphinx-build -q -E -W --keep-going -d build/doctrees docs site

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/.base: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install -q -e .
	touch $@

.venv/.full: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install -q -e ".[cvxpy,mosek,pyomo,dask,geo,testing,docs,dev]"
	touch $@ .venv/.base
