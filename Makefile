PYTHON ?= python3
VENV := .venv
BIN := $(VENV)/bin

.PHONY: site demo test validate lint install-check bench figures docs

demo: $(VENV)/.run
	@$(BIN)/python docs/demo.py

site: $(VENV)/.dev
	$(BIN)/sphinx-build --quiet --fail-on-warning --fresh-env --doctree-dir build/doctrees docs build/site
	@echo "Open build/site/index.html"

test: $(VENV)/.dev
	$(BIN)/pytest -q -n 2 --dist worksteal

validate: $(VENV)/.dev
	$(BIN)/pytest -q -n 2 --dist worksteal -m slow

lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

install-check:
	PYTHON=$(PYTHON) bash .ci/install-check

bench: $(VENV)/.run
	$(BIN)/python benchmarks/speed.py
	$(BIN)/python benchmarks/cliffs.py
	$(BIN)/python benchmarks/individuals.py
	$(BIN)/python benchmarks/patches.py
	$(BIN)/python benchmarks/indices.py
	$(BIN)/python benchmarks/environment.py
	$(BIN)/python benchmarks/peers.py
	$(BIN)/python benchmarks/scaling.py
	$(BIN)/python benchmarks/bifurcations.py
	$(BIN)/python benchmarks/sweeps.py
	$(BIN)/python benchmarks/risks.py
	$(BIN)/python benchmarks/chart.py

figures: $(VENV)/.run
	@set -e; for script in experiments/[a-z]*.py analysis/[a-z]*.py; do \
		echo "python $$script"; $(BIN)/python $$script; done

docs: figures
	cp results/figures/*.png docs/images/gallery/
	$(BIN)/python docs/figures.py
	$(BIN)/python docs/theory_figures.py
	$(BIN)/python docs/examples.py
	$(BIN)/python docs/run_notebook.py

$(VENV)/.created:
	@$(PYTHON) -c 'import sys; sys.exit("evosim needs Python 3.11 or later: make PYTHON=python3.12" if sys.version_info < (3, 11) else 0)'
	$(PYTHON) -m venv $(VENV)
	@touch $@

$(VENV)/.run: pyproject.toml | $(VENV)/.created
	$(BIN)/pip install --quiet --editable .
	@touch $@

$(VENV)/.dev: pyproject.toml | $(VENV)/.created
	$(BIN)/pip install --quiet --editable '.[dev]'
	@touch $@ $(VENV)/.run
