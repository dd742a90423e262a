# From a clone: conda env create -f environment.yml
# Besides the package, this brings the ipopt executable for engine="pyomo:ipopt".
name: blmodels
channels:
  - conda-forge
dependencies:
  - python>=3.11
  - ipopt
  - pip
  - pip:
      - .[dask]
