# HOOMD-blue for NVIDIA GPUs, and the tools to build against it. See docs/how-to/install.md.
name: hoomd-h4d-gpu
channels:
  - conda-forge
  - nodefaults
dependencies:
  - hoomd=7.*=*gpu* # or 6.*, or 5.4.*
  - python>=3.11
  - c-compiler
  - cxx-compiler
  - cmake>=3.21
  - eigen<5 # before 7.0.1, HOOMD-blue's CMake files refuse Eigen 5
  - ninja
  - pip
  - pybind11
  - scikit-build-core>=0.11
  - cuda-version=12.9 # HOOMD-blue's HIP headers do not compile with CUDA 13
  - cuda-nvcc
  - cuda-profiler-api
  - libcufft-dev
  - libcusolver-dev
  - libcusparse-dev
