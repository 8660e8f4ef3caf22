PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test quick lint docs bench

demo: .venv/installed
	$(BIN)/phaselife demo

# One more process than two cores, because many tests wait for a server.
test: .venv/installed-dev
	$(BIN)/python -m pytest -n 3 --dist worksteal

# For daily work: no servers, and no long sweeps.
quick: .venv/installed-dev
	$(BIN)/python -m pytest -n 2 --dist worksteal -m "not slow"

# mypy needs the checkout under the package's name, so it runs beside a link.
lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	scratch=$$(mktemp -d) && ln -s "$(CURDIR)" $$scratch/phaselife && cd $$scratch && \
	"$(CURDIR)/$(BIN)/mypy" --config-file "$(CURDIR)/pyproject.toml" --cache-dir "$(CURDIR)/.mypy_cache" \
	$(foreach layer,engine schemas data reports portfolio store tasks flows cli benchmarks,-p phaselife.$(layer)); \
	status=$$?; rm -r $$scratch; exit $$status

# The manual as a site, in site/. A broken link or anchor stops it.
docs: .venv/installed-dev
	NO_MKDOCS_2_WARNING=1 $(BIN)/mkdocs build

bench: .venv/installed-dev
	$(call install,".[bench]")
	$(BIN)/python -m benchmarks $(ONLY)

# uv installs the same pinned versions a minute sooner. It reads no pip settings, so where it fails, pip does the work.
install = $(BIN)/uv pip install --quiet --python $(BIN)/python --constraint constraints.txt --editable $(1) || \
	$(BIN)/pip install --quiet --constraint constraints.txt --editable $(1)

$(BIN)/uv:
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --constraint constraints.txt uv

.venv/installed: pyproject.toml constraints.txt | $(BIN)/uv
	$(call install,.)
	touch $@

.venv/installed-dev: pyproject.toml constraints.txt | $(BIN)/uv
	$(call install,".[dev]")
	touch $@ .venv/installed
