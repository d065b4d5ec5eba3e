name: irslab
channels:
  - conda-forge
dependencies:
  - python>=3.11
  - cvxpy>=1.6
  - h5netcdf>=1.6
  - h5py>=3.11
  - ipykernel>=6.29
  - ipywidgets>=8.1
  - joblib>=1.4
  - jupyterlab>=4.2
  - matplotlib>=3.9
  - nbclient>=0.10
  - nbconvert>=7.16
  - nbformat>=5.10
  - numba>=0.61
  - numpy>=2.0
  - pandas>=2.2
  - papermill>=2.6
  - pyyaml>=6.0
  - scipy>=1.15
  - scs>=3.2
  - threadpoolctl>=3.5
  - tqdm>=4.66
  - xarray>=2025.9
  - pip
  - pip:
      - --editable .
