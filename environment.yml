# What run_scripts/with-env installs. It then adds parev itself, and the test tools that conda-forge lacks, with pip.
name: parev
channels:
  - conda-forge
  - nodefaults
dependencies:
  - python=3.12
  - mpich
  - mpi4py
  - petsc4py
  - petsc=*=real*
  - libblas=*=*openblas
  - h5py=*=nompi* # parev writes in parallel without HDF5's help, and the MPI build starts MPI when it is imported
  - numpy
  - scipy
  - pydantic>=2.6.4
  - pint
  - click
  - rich
  - matplotlib-base
  - pillow
  - shapely>=2
  - tifffile
  - tomli-w
  - pip
  - setuptools
  # For the tests
  - hypothesis
  - jsonschema
  - mypy
  - pandas
  - pytest
  - pytest-xdist
  - ruff
  - shellcheck
  - sympy
