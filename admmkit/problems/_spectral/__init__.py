"""The ways in which `SparseSpectral` takes its steps, one to a file."""
