# HOOMD-blue for the CPU, and the tools to build against it. docs/how-to/install.md has the next steps.
name: hoomd-h4d
channels:
  - conda-forge
  - nodefaults
dependencies:
  - hoomd=7.*=*cpu* # or 6.*, or 5.4.*
  - python>=3.11
  - c-compiler
  - cxx-compiler
  - cmake>=3.21
  - eigen<5 # before 7.0.1, HOOMD-blue's CMake files refuse Eigen 5
  - ninja
  - pip
  - pybind11
  - scikit-build-core>=0.11
