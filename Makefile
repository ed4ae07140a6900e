# make install, make demo, make test. `make install PYTHON=/path/to/python` chooses the Python.

BIN := .venv/bin
# mpirun finds its helpers on PATH, where those of another MPI must not come first.
export PATH := $(CURDIR)/$(BIN):$(PATH)

.PHONY: install demo docs test test-quick lint

install:
	@PYTHON="$(PYTHON)" sh scripts/install.sh

demo: install
	@sh scripts/system-packages.sh advise
	$(BIN)/mpirun -n 2 $(BIN)/gslf-uq run studies/demo.toml --out out/demo

test: lint
	@sh scripts/system-packages.sh install
	$(BIN)/pytest -n 2 --dist worksteal

# The layers, the formats and the stored runs, without the tests that start ranks or sample at length.
QUICK := tests/adaptivity tests/coefficients tests/meshes tests/flow/test_form.py \
	tests/flow/test_quantities.py tests/flow/test_solutions.py tests/fields/test_gaussian_models.py \
	tests/fields/test_jump_fields.py tests/fields/test_levy.py tests/fields/test_released_draws.py \
	tests/montecarlo/test_folder.py tests/montecarlo/test_statistics.py tests/montecarlo/test_store.py \
	tests/output/test_report.py tests/readers/test_eclipse.py tests/readers/test_rasters.py \
	tests/readers/test_tables.py tests/study/test_bad_input.py tests/study/test_model.py \
	tests/study/test_reading.py tests/study/test_stored_kinds.py tests/user_pde/test_adaptive.py \
	tests/user_pde/test_solves.py tests/test_formula.py tests/test_imports.py

test-quick: install
	$(BIN)/pytest -n 2 --dist worksteal -k "not ranks" $(QUICK)

docs: install
	$(BIN)/python docs/reference/build_api.py

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
