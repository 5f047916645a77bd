"""The other five models on planted problems. `setup` solves each once, which compiles it."""

import numpy as np
from scipy import sparse
from sklearn.datasets import make_blobs

from admmkit import problems
from admmkit.graphs import neighbors_graph
from admmkit.metrics import clustering_accuracy


class _Model:
    """A model's `plant` returns a function that builds it, and one that scores its result."""

    def setup(self):
        self.build, self.error = self.plant(np.random.default_rng(0))
        self.result = self.build().solve()

    def time_solve(self):
        self.build().solve()

    def peakmem_solve(self):
        self.build().solve()

    def track_iterations(self):
        return self.result.n_iter

    def track_error(self):
        return float(self.error(self.result))

    track_iterations.unit, track_error.unit = "iterations", "relative error"


def _error_from(L):
    return lambda result: np.linalg.norm(result.low_rank - L) / np.linalg.norm(L)


class ConvexSparseSpectral(_Model):
    def plant(self, rng):
        X, y = make_blobs(150, 5, cluster_std=3.5, center_box=(-6, 6), random_state=0)
        W = neighbors_graph(X)
        return (
            lambda: problems.ConvexSparseSpectral(W, 3),
            lambda result: 1 - clustering_accuracy(y, result.labels),
        )


class SparsePCA(_Model):
    def plant(self, rng):
        U = np.pad(np.kron(np.eye(3), np.full((20, 1), 20**-0.5)), ((0, 4940), (0, 0)))
        X = rng.standard_normal((100, 3)) * [15, 12, 10] @ U.T + rng.standard_normal((100, 5000))
        return (
            lambda: problems.SparsePCA(X, 3),
            lambda result: np.linalg.norm(result.loadings - U @ (U.T @ result.loadings)) / 3**0.5,
        )


class CompressedModes(_Model):
    def plant(self, rng):
        n, published = 256, 2.489
        H = sparse.diags_array(
            [-1.0, -1, 2, -1, -1], offsets=[1 - n, -1, 0, 1, n - 1], shape=(n, n)
        )
        return (
            lambda: problems.CompressedModes(H * (n / 50) ** 2 / 2, 4, beta=0.1),
            lambda result: result.objective / published - 1,
        )


class RobustPCA(_Model):
    def plant(self, rng):
        L = rng.standard_normal((200, 10)) @ rng.standard_normal((10, 200))
        M = L + (rng.random(L.shape) < 0.1) * rng.uniform(-50, 50, L.shape)
        return lambda: problems.RobustPCA(M), _error_from(L)


class MatrixCompletion(_Model):
    def plant(self, rng):
        L = rng.standard_normal((200, 5)) @ rng.standard_normal((5, 200))
        M = np.where(rng.random(L.shape) < 0.3, L, np.nan)
        return lambda: problems.MatrixCompletion(M), _error_from(L)


class SparseCompletion(_Model):
    def plant(self, rng):
        L = rng.standard_normal((3000, 5)) @ rng.standard_normal((5, 2000))
        M = sparse.csr_array(L * (rng.random(L.shape) < 0.03))
        return lambda: problems.MatrixCompletion(M), _error_from(L)
