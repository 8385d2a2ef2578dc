# A conda package for the CPU. docs/how-to/install.md says how to build it.
schema_version: 1

package:
  name: hoomd-h4d
  version: 0.2.0

source:
  path: ..

build:
  number: 0
  script: python -m pip install --no-deps --no-build-isolation --verbose .
  python:
    entry_points:
      - hoomd-h4d = hoomd_h4d.cli:main

requirements:
  build:
    - ${{ compiler("c") }}
    - ${{ compiler("cxx") }}
    - ${{ stdlib("c") }}
    - cmake >=3.21
    - ninja
  host:
    - eigen <5
    - hoomd ${{ hoomd }}.* *cpu*
    - pip
    - pybind11
    - python
    - scikit-build-core >=0.11
  run:
    # The component loads only beside the very HOOMD-blue that it was built with.
    - ${{ pin_compatible("hoomd", exact=True) }}
    - chardet >=7.4.3
    - coolprop >=7
    - freud >=3
    - gemmi >=0.7.3
    - gsd >=3.2
    - jinja2 >=3.1
    - matplotlib-base >=3.8
    - numpy >=1.26
    - platformdirs >=4
    - pydantic >=2.7
    - python
    - loky >=3.4
    - python-igraph >=1.0
    - rich >=13
    - scipy >=1.14
    - tomli-w >=1.0

tests:
  - script:
      - sed -n '/^```python$/,/^```$/{/^```/!p}' README.md > script.py
      - python script.py
      - hoomd-h4d example demo > case.toml
      - hoomd-h4d energy case.toml
    files:
      source:
        - README.md

about:
  summary: Grand-canonical molecular dynamics of dense liquids and electrolytes
  license: BSD-3-Clause
  license_file: LICENSE
