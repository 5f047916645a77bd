"""``admmkit demo``: scikit-learn's handwritten digits, clustered four ways."""

import time
import warnings
from argparse import Namespace

from sklearn.base import clone
from sklearn.cluster import SpectralClustering
from sklearn.datasets import load_digits

from admmkit.estimators import SparseSpectralClustering
from admmkit.kernels.threads import within_thread_limit
from admmkit.metrics import clustering_accuracy


@within_thread_limit()
def run(arguments: Namespace) -> None:
    """Print each method's accuracy and time, and how the solver did."""
    X, y = load_digits(return_X_y=True)
    sparse = SparseSpectralClustering(10, affinity="nearest_neighbors", progress=False)
    models = {
        "sparse spectral clustering": sparse,
        "plain spectral clustering": clone(sparse).set_params(beta=0),
        "scikit-learn's": SpectralClustering(10, affinity="nearest_neighbors", random_state=0),
        "sparse, choosing its own graph": clone(sparse).set_params(affinity="auto"),
    }
    print(f"Clustering {len(X):,} handwritten digits through a graph of 10 nearest neighbours.")
    print("Compiling the kernels (slow only the first time) ...", end=" ", flush=True)
    start = time.perf_counter()
    clone(sparse).set_params(affinity="auto").fit(X)  # fewer rows would call fewer kernels
    print(f"{time.perf_counter() - start:.1f} s\n\n{'':32}{'accuracy':>9}{'time':>10}", flush=True)

    for name, model in models.items():
        start = time.perf_counter()
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Graph is not fully connected")  # scikit-learn's
            labels = model.fit_predict(X)
        seconds = time.perf_counter() - start
        print(f"{name:32}{clustering_accuracy(y, labels):9.1%}{seconds:8.2f} s", flush=True)

    result = sparse.result_
    print(
        f"\nStatus: {result.status} after {result.n_iter} iterations in {result.elapsed:.2f} s, "
        f"stationarity {result.stationarity:.1e} (the first row)."
    )
    print("For your own data: admmkit cluster FILE -k K")
