# From a clone: conda env create -f environment.yml
# Besides the package, this brings the ipopt executable for engine="pyomo:ipopt".
name: blmodels
channels:
  - conda-forge
  - nodefaults
dependencies:
  - python>=3.11,<3.15  # conda takes the newest, and pip needs a wheel of every dependency for it
  - ipopt
  - pip
  - pip:
      - .[dask]
