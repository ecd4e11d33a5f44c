# conda-forge's DOLFINx, with what pdemedian needs round it. run_scripts/setup.sh installs this list.
# To take it yourself:  conda env create -f environment.yml;  conda activate pdemedian;  pip install .
name: pdemedian
channels:
  - conda-forge
dependencies:
  - python=3.13
  - fenics-dolfinx=0.11
  - petsc=*=real*
  - petsc4py
  - mpich  # or openmpi
  - libblas=*=*openblas  # with BLIS, solves take two to three times as long
  - pip
  # gmsh links to these, even when it opens no window.
  - libgl
  - libglu
  - xorg-libxcursor
  - xorg-libxft
  - xorg-libxinerama
