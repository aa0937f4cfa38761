"""The only code that knows h5py and the layout of run and sweep directories."""
