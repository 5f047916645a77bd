"""Third, graphs: the builders, and the checked `Graph` with its Laplacian and spectrum."""
