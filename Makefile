# make install, make demo, make test. `make install PYTHON=/path/to/python` chooses the Python.

BIN := .venv/bin
# mpirun finds its helpers on PATH, where those of another MPI must not come first.
export PATH := $(CURDIR)/$(BIN):$(PATH)

.PHONY: install demo docs test lint

install:
	@PYTHON="$(PYTHON)" sh scripts/install.sh

demo: install
	@sh scripts/system-packages.sh advise
	$(BIN)/mpirun -n 2 $(BIN)/gslf-uq run studies/demo.toml --out out/demo

test: lint
	@sh scripts/system-packages.sh install
	$(BIN)/pytest -n 2 --dist worksteal

docs: install
	$(BIN)/python docs/reference/build_api.py

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
