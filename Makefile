PYTHON ?= python3
VENV := .venv
BUILD := build/cmake
BIN := $(VENV)/bin
CXX_SOURCES := $(shell find src -name '*.h' -o -name '*.cc' -o -name '*.cu' -o -name '*.cuh')
CMAKE_SOURCES := CMakeLists.txt $(shell find src -name CMakeLists.txt)

.PHONY: build demo test lint format docs installs sanitize fuzz coverage benchmark gpu clean

build: $(VENV)/built

# System packages stay visible, so that a HOOMD-blue installed for $(PYTHON) is found, and the
# build is not isolated, so that it takes the pybind11 that HOOMD-blue was compiled with.
$(VENV)/created:
	$(PYTHON) -m venv --system-site-packages $(VENV)
	$(BIN)/python -m pip install --quiet "scikit-build-core>=0.11" "pybind11>=2.13" cmake ninja
	touch $@

$(VENV)/built: $(VENV)/created pyproject.toml $(CMAKE_SOURCES) $(CXX_SOURCES)
	PATH="$(abspath $(BIN)):$$PATH" $(BIN)/python -m pip install --quiet --no-build-isolation \
		--config-settings=build-dir=$(BUILD) \
		--config-settings=cmake.define.H4D_WARNINGS_AS_ERRORS=$(if $(CI),ON,OFF) \
		--editable ".[dev,docs]"
	touch $@

demo: build
	rm -rf demo-run
	mkdir demo-run
	$(BIN)/hoomd-h4d example demo > demo-run/case.toml
	$(BIN)/hoomd-h4d run demo-run/case.toml --out demo-run/out

test: export OPENBLAS_NUM_THREADS = 1
test: build
	$(BIN)/python -m pytest --numprocesses=auto --maxprocesses=4

lint: build
	$(BIN)/python -m ruff check .
	$(BIN)/python -m ruff format --check .
	$(BIN)/python -m mypy
	$(BIN)/clang-format --dry-run --Werror $(CXX_SOURCES)

format: build
	$(BIN)/python -m ruff check --fix-only .
	$(BIN)/python -m ruff format .
	$(BIN)/clang-format -i $(CXX_SOURCES)

docs: build
	$(BIN)/python -m mkdocs build --strict --site-dir build/docs

installs:
	PYTHON=$(PYTHON) checks/installs.sh

sanitize:
	checks/sanitize.sh address
	checks/sanitize.sh thread

FUZZ_SECONDS ?= 60
fuzz: build
	$(BIN)/python -m pip install --quiet atheris
	for reader in case data trials; do \
		$(BIN)/python checks/fuzz.py $$reader -max_total_time=$(FUZZ_SECONDS) || exit; \
	done

coverage: export OPENBLAS_NUM_THREADS = 1
coverage: build
	$(BIN)/python checks/coverage.py

benchmark: export OPENBLAS_NUM_THREADS = 1
benchmark: build
	$(BIN)/python benchmarks/exchanges.py
	$(BIN)/python benchmarks/scaling.py

# Compiles the GPU code, with no GPU. docs/gpu-mpi.md says when GPU_INCLUDE is needed.
gpu: $(VENV)/created
	PATH="$(abspath $(BIN)):$$PATH" cmake -S . -B build/gpu -G Ninja -DH4D_ENGINE=OFF \
		-DH4D_GPU_CHECK=ON -DH4D_WARNINGS_AS_ERRORS=ON -DH4D_GPU_INCLUDE="$(GPU_INCLUDE)" \
		-DPython_EXECUTABLE=$(abspath $(BIN))/python
	PATH="$(abspath $(BIN)):$$PATH" cmake --build build/gpu --target gpu_check

clean:
	rm -rf $(VENV) build demo-run
