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
  - h5py
  - numpy
  - scipy
  - pydantic>=2.6
  - pint
  - click
  - rich
  - matplotlib-base
  - tomli-w
  - pip
  - setuptools
