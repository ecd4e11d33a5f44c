from pdemedian.domains.hdf5 import import_h5py

import_h5py()  # tests write HDF5 files through meshio, in a process that also loads DOLFINx
