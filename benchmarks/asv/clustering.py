"""The flagship on each of its paths, and whole fits. `setup` has run each once already."""

import warnings

from sklearn.datasets import load_digits, make_blobs

from admmkit import SparseSpectralClustering
from admmkit.graphs import choose_graph, neighbors_graph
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


class Stages:
    """A whole fit, and its stages one by one, through public names that every commit has."""

    params = ["digits", "blobs"]
    param_names = ["rows"]

    def setup(self, rows):
        overlapping = {"centers": 10, "center_box": (-1, 1), "random_state": 0}
        self.X = load_digits().data if rows == "digits" else make_blobs(8000, 32, **overlapping)[0]
        self.W = SparseSpectralClustering(10).fit(self.X).affinity_matrix_
        problem = SparseSpectral(self.W, 10)
        start = problem.initial_point()
        self.problem = SparseSpectral(self.W, 10, penalty=problem.penalty, init=start)
        self.result = self.problem.solve(method="auto")

    def time_whole_fit(self, rows):
        SparseSpectralClustering(10).fit(self.X)

    def time_neighbors(self, rows):
        neighbors_graph(self.X)

    def time_choice(self, rows):
        choose_graph(self.X, 10)

    def time_eigenvectors(self, rows):
        SparseSpectral(self.W, 10).initial_point()

    def time_iterations_and_labels(self, rows):
        self.problem.solve(method="auto")

    def time_labels(self, rows):
        self.problem.finish(self.result)
