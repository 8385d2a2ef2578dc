PYTHON ?= python3
VENV := .venv
NEWEST_HOOMD := 7
PACKAGE_MANAGER := $(shell command -v micromamba || command -v mamba || command -v conda)
OWN_HOOMD := $(shell $(PYTHON) -P -c 'import importlib.util as u; \
	print(*u.find_spec("hoomd").submodule_search_locations)' 2>/dev/null)

# `make test HOOMD=5.4` works in an environment with that HOOMD-blue from conda-forge, and `HOOMD=`
# in $(VENV), which pip alone fills. Unasked, only `test` and `released-manual` turn to
# conda-forge, if they must and can.
HOOMD := $(and $(filter test released-manual,$(MAKECMDGOALS)),$(PACKAGE_MANAGER),$(if $(OWN_HOOMD),,$(NEWEST_HOOMD)))
CONDA_HOOMD := $(or $(HOOMD),$(NEWEST_HOOMD))
CONDA_ENV := .conda/hoomd-$(CONDA_HOOMD)
CUDA_ENV := .conda/cuda-$(CONDA_HOOMD)
WORK_ENV := $(if $(HOOMD),$(CONDA_ENV),$(VENV))
BIN := $(WORK_ENV)/bin
ifneq ($(HOOMD),)
unexport PYTHONPATH # it may lead to another HOOMD-blue
endif

CXX_SOURCES := $(shell find src -name '*.h' -o -name '*.cc' -o -name '*.cu' -o -name '*.cuh')
CXX_CHECKS := $(shell find checks -name '*.h' -o -name '*.cc' -o -name '*.cuh')
CMAKE_SOURCES := CMakeLists.txt $(shell find src -name CMakeLists.txt)

.PHONY: build demo test external lint format docs installs sanitize fuzz coverage forecast benchmark gpu gpu-check clean lammps force-fields freesolv densities titration reactions released-manual salt-curves

build: $(WORK_ENV)/built

demo: $(VENV)/built
	rm -rf demo-run
	mkdir demo-run
	$(VENV)/bin/hoomd-h4d example demo > demo-run/case.toml
	$(VENV)/bin/hoomd-h4d run demo-run/case.toml --out demo-run/out

test coverage forecast benchmark salt-curves freesolv: export OPENBLAS_NUM_THREADS = 1

test: build
	$(BIN)/python -m pytest --numprocesses=auto --maxprocesses=4 $(PYTEST_ARGS)

# Tests on other people's files, which are not in the repository. docs/reference/validation.md lists them.
DATA ?= ../shared
external: build
	HOOMD_H4D_DATA="$(abspath $(DATA))" $(BIN)/python -m pytest tests/external

lint: build
	$(BIN)/python -m ruff check .
	$(BIN)/python -m ruff format --check .
	$(BIN)/python -m mypy
	$(BIN)/clang-format --dry-run --Werror $(CXX_SOURCES) $(CXX_CHECKS)

format: build
	$(BIN)/python -m ruff check --fix-only .
	$(BIN)/python -m ruff format .
	$(BIN)/clang-format -i $(CXX_SOURCES) $(CXX_CHECKS)

docs: build
	$(BIN)/python -m sphinx --quiet --fresh-env --fail-on-warning docs build/docs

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

coverage: build
	$(BIN)/python checks/coverage.py

forecast: build
	$(BIN)/python checks/forecast.py

densities: build
	$(BIN)/python checks/densities.py

reactions: build
	$(BIN)/python checks/ammonia.py build/ammonia
	$(BIN)/python checks/clay.py build/clay
	$(BIN)/python checks/ion_swap.py build/ion-swap
	$(BIN)/python checks/acetic_acid.py "$(DATA)/gromacs" build/acetic-acid

titration: build
	$(BIN)/python checks/titration.py build/titration

salt-curves: build
	$(BIN)/python checks/salt_curves.py build/salt-curves

lammps: build
	$(BIN)/python checks/lammps_scripts.py
	$(BIN)/python checks/lammps_examples.py

force-fields: build
	$(BIN)/python checks/force_fields.py "$(DATA)"

freesolv: build
	$(BIN)/python checks/freesolv.py "$(DATA)/gromacs" build/freesolv

released-manual: build
	$(BIN)/python checks/released_manual.py

benchmark: build
	$(BIN)/python benchmarks/exchanges.py
	$(BIN)/python benchmarks/scaling.py

# Compiles the GPU code and looks for undefined symbols, with no GPU.
gpu: $(CUDA_ENV)/created
	export PATH="$(abspath $(CUDA_ENV))/bin:$$PATH" PYTHONPATH= && \
	cmake -S . -B $(CUDA_ENV)/build -G Ninja -DH4D_ENGINE=OFF -DH4D_GPU_CHECK=ON \
		-DH4D_WARNINGS_AS_ERRORS=ON -DPython_EXECUTABLE="$(abspath $(CUDA_ENV))/bin/python" && \
	cmake --build $(CUDA_ENV)/build --target gpu_symbols

# Runs the kernels beside the CPU. HEADERS is HOOMD-blue's `include` folder. If there is none, or
# beside `gpu`, whose objects then serve, the headers and nvcc are those of $(CUDA_ENV).
HEADERS := $(if $(filter gpu,$(MAKECMDGOALS)),,$(OWN_HOOMD:%=%/include))
ifneq ($(HEADERS),)
gpu-check:
	$(PYTHON) checks/gpu/check.py --headers "$(HEADERS)" $(GPU_CHECK_ARGS)
else
gpu-check: $(CUDA_ENV)/created $(filter gpu,$(MAKECMDGOALS))
	PATH="$(abspath $(CUDA_ENV))/bin:$$PATH" PYTHONPATH= $(CUDA_ENV)/bin/python checks/gpu/check.py \
		$(if $(filter gpu,$^),--objects $(CUDA_ENV)/build) $(GPU_CHECK_ARGS)
endif

clean:
	rm -rf $(VENV) .conda build demo-run

# The environments. Each is marked last, so an interrupted one is made again.

# The build is not isolated, so that it takes the pybind11 that HOOMD-blue was compiled with.
$(VENV)/built $(CONDA_ENV)/built: %/built: %/created pyproject.toml $(CMAKE_SOURCES) $(CXX_SOURCES)
	PATH="$(abspath $*)/bin:$$PATH" $*/bin/python -m pip install --quiet --no-build-isolation \
		--config-settings=build-dir=$*/build \
		--config-settings=cmake.define.H4D_WARNINGS_AS_ERRORS=$(if $(CI),ON,OFF) \
		--editable ".[dev,docs]"
	touch $@

# $(VENV) sees the HOOMD-blue of $(PYTHON). Its mark records both, so that a new one is followed.
BASE_PYTHON := $(shell $(PYTHON) -c 'import sys; print(sys.base_prefix)')
ORIGIN := $(strip $(BASE_PYTHON) $(if $(OWN_HOOMD),$(shell cksum "$(OWN_HOOMD)"/_hoomd.*)))
RECORDED := $(shell cat $(VENV)/created 2>/dev/null || echo "$(ORIGIN)")
ifneq ($(and $(OWN_HOOMD),$(filter-out $(RECORDED),$(ORIGIN))),)
.PHONY: $(VENV)/created
endif
$(VENV)/created:
	rm -rf $(VENV)/build
	$(PYTHON) -m venv --system-site-packages $(if $(filter $(BASE_PYTHON),$(RECORDED)),,--clear) $(VENV)
	$(if $(OWN_HOOMD),dirname "$(OWN_HOOMD)" > "$$(echo $(VENV)/lib/*/site-packages)/hoomd.pth")
	$(VENV)/bin/python -m pip install --quiet "scikit-build-core>=0.11" "pybind11>=2.13" cmake ninja
	echo "$(ORIGIN)" > $@

# The check of the GPU code needs only headers, so it too takes a HOOMD-blue built for the CPU.
$(CONDA_ENV)/created: environment.yml
$(CUDA_ENV)/created: environment-gpu.yml
$(CONDA_ENV)/created $(CUDA_ENV)/created: LISTED = \
	$(shell sed -n '/^dependencies:/,$$s/^  - \([^ ]*\).*/\1/p' $<)
$(CONDA_ENV)/created $(CUDA_ENV)/created:
	$(if $(PACKAGE_MANAGER),,$(error $(@D) needs micromamba, mamba or conda on the PATH))
	rm -rf $(@D)
	"$(PACKAGE_MANAGER)" create --yes --prefix "$(abspath $(@D))" \
		--override-channels --channel conda-forge "hoomd=$(CONDA_HOOMD).*=*cpu*" \
		$(patsubst %,"%",$(filter-out hoomd=% libcusolver-dev libcusparse-dev,$(LISTED)))
	touch $@
