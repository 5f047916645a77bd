"""The ways in which `SparseSpectral` takes its steps: each is a `path.Path`, one to a file."""
