PYTHON ?= python3
BIN := .venv/bin
INSTALLED := .venv/.installed
STAMP := $(shell date +%Y%m%d-%H%M%S)
WORKERS ?= 2
OLDEST ?= build/oldest

.PHONY: demo test test-slow test-oldest docs lint types installed-shape install leaderboard figures speed

demo: $(INSTALLED)
	$(BIN)/python examples/demo.py

test: $(INSTALLED)
	$(BIN)/pytest -n $(WORKERS) --dist worksteal -m "not slow"

test-slow: $(INSTALLED)
	$(BIN)/pytest -n $(WORKERS) --dist worksteal -m slow

# The quick tests on the oldest versions that pyproject.toml allows, in an environment of their own.
test-oldest:
	$(PYTHON) -m venv $(OLDEST)
	$(OLDEST)/bin/pip install --disable-pip-version-check -c constraints-oldest.txt -e '.[dev]'
	$(OLDEST)/bin/pytest -n $(WORKERS) --dist worksteal -m "not slow"

# These tools cannot see that agents/ and baselines/ install inside fdcf_gym, so they get a copy in that shape.
installed-shape:
	rm -rf build/shape && mkdir -p build/shape
	cp -r fdcf_gym build/shape && cp -r agents baselines build/shape/fdcf_gym

lint: $(INSTALLED) installed-shape
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	cd build/shape && ../../$(BIN)/lint-imports --no-cache --no-logo ../../pyproject.toml

types: $(INSTALLED) installed-shape
	cd build/shape && ../../$(BIN)/mypy --config-file ../../pyproject.toml --cache-dir ../../.mypy_cache -p fdcf_gym

docs: $(INSTALLED)
	$(BIN)/sphinx-build --quiet --fresh-env --fail-on-warning --doctree-dir build/doctrees docs build/docs
	@echo "Open build/docs/index.html"

leaderboard: $(INSTALLED)
	$(BIN)/fdcf leaderboard --workers $(WORKERS) --out runs/leaderboard-$(STAMP) --update docs $(if $(SECTIONS),--sections $(SECTIONS))

figures: $(INSTALLED)
	$(BIN)/fdcf reproduce --workers $(WORKERS) --out runs/reproduce-$(STAMP)
	$(BIN)/fdcf reproduce field --workers $(WORKERS) --out runs/field-$(STAMP)
	cp runs/reproduce-$(STAMP)/*.png runs/field-$(STAMP)/field.png docs/
	$(BIN)/python docs/draw.py
	$(BIN)/python docs/animate.py

speed: $(INSTALLED)
	$(BIN)/fdcf speed --out runs/speed-$(STAMP)
	cp runs/speed-$(STAMP)/decision-time.png docs/

install: $(INSTALLED)

$(INSTALLED): pyproject.toml constraints.txt
	$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Python 3.11+ is needed: make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --disable-pip-version-check -c constraints.txt -e '.[dev]'
	touch $@
