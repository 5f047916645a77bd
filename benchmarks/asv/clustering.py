"""The flagship on each of its paths, and whole fits. `setup` has run each once already."""

import warnings

from sklearn.datasets import load_digits

from admmkit import SparseSpectralClustering
from admmkit.graphs import neighbors_graph
from admmkit.metrics import clustering_accuracy
from admmkit.problems import SparseSpectral


class Solve:
    params = ["admm", "pg", "sampled", "paper"]
    param_names = ["path"]

    def setup(self, path):
        warnings.simplefilter("ignore")  # the paper's schedule stalls
        X, self.y = load_digits(return_X_y=True)
        W = neighbors_graph(X)
        if path == "paper":
            self.run = lambda: SparseSpectral(W, 10, beta=0.01, sigma=0.01).solve(preset="paper")
        else:
            self.run = lambda: SparseSpectral(W, 10).solve(method=path)
        self.result = self.run()

    def time_solve(self, path):
        self.run()

    def peakmem_solve(self, path):
        self.run()

    def track_iterations(self, path):
        return self.result.n_iter

    def track_accuracy(self, path):
        return 100 * clustering_accuracy(self.y, self.result.labels)

    track_iterations.unit, track_accuracy.unit = "iterations", "%"


class Fit:
    params = ["auto", "nearest_neighbors", "rbf"]
    param_names = ["affinity"]

    def setup(self, affinity):
        self.X, self.y = load_digits(return_X_y=True)
        self.model = SparseSpectralClustering(10, affinity=affinity).fit(self.X)

    def time_fit(self, affinity):
        self.model.fit(self.X)

    def peakmem_fit(self, affinity):
        self.model.fit(self.X)

    def track_accuracy(self, affinity):
        return 100 * clustering_accuracy(self.y, self.model.labels_)

    track_accuracy.unit = "%"
