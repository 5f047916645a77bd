"""``admmkit demo``: scikit-learn's handwritten digits, clustered three ways."""

import time
import warnings
from argparse import Namespace

from sklearn.cluster import SpectralClustering
from sklearn.datasets import load_digits

from admmkit.estimators import SparseSpectralClustering
from admmkit.metrics import clustering_accuracy

#: A fit of this many rows calls the same kernels as the whole, and is over at once.
_WARM_UP = 300


def run(arguments: Namespace) -> None:
    """Print each method's accuracy and time, and how the solver did."""
    X, y = load_digits(return_X_y=True)
    print(f"Clustering {len(X):,} handwritten digits into 10 groups, without their labels.")
    print("Compiling the kernels (slow only the first time) ...", end=" ", flush=True)
    start = time.perf_counter()
    SparseSpectralClustering(10, progress=False).fit(X[:_WARM_UP])
    print(f"{time.perf_counter() - start:.1f} s\n\n{'':30}{'accuracy':>9}{'time':>10}", flush=True)

    sparse = SparseSpectralClustering(10, progress=False)
    peer = SpectralClustering(10, affinity="nearest_neighbors", random_state=0)
    for name, model in (
        ("sparse spectral clustering", sparse),
        ("plain, on the same graph", SparseSpectralClustering(10, beta=0, progress=False)),
        ("scikit-learn, 10 neighbours", peer),
    ):
        start = time.perf_counter()
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Graph is not fully connected")  # the peer's
            labels = model.fit_predict(X)
        seconds = time.perf_counter() - start
        print(f"{name:30}{clustering_accuracy(y, labels):9.1%}{seconds:8.2f} s", flush=True)

    result, choice = sparse.result_, sparse.graph_choice_
    assert choice is not None
    print(
        f"\nGraph:  {choice.choice}, the best of {len(choice.candidates)} (the times include this)"
    )
    print(
        f"Status: {result.status} after {result.n_iter} iterations in {result.elapsed:.2f} s, "
        f"stationarity {result.stationarity:.1e}"
    )
    print("\nFor your own data: admmkit cluster FILE -k K")
