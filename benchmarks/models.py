"""What each model achieves at full size: ``python -m benchmarks.models [section ...]``."""

import warnings
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from sklearn import decomposition
from sklearn.datasets import load_digits
from sklearn.exceptions import ConvergenceWarning

from admmkit import OrthogonalSparsePCA
from admmkit.penalties import L1
from admmkit.problems import (
    CompressedModes,
    ConvexSparseSpectral,
    MatrixCompletion,
    RobustPCA,
    SparsePCA,
)
from benchmarks.data import load_raw
from benchmarks.low_rank import huge, imputing, pace, prox, spikes, stars, video
from benchmarks.parts import chosen_parts
from benchmarks.sections import row, table, timed
from tests import planted
from tests.toys import blob_graph

#: A trial of the diagram counts as recovered below this relative error.
RECOVERED = 1e-3


def solved(model, *arguments, **options):
    """Return the default solve and its CPU seconds, those of the constructor included."""
    return timed(lambda: model(*arguments, **options).solve(progress=False))


def convex():
    table("n", "k", "β", "Relative gap to CVXPY", "Distance from a projector", "Iterations")
    for n, k, beta in ((20, 2, 1e-3), (30, 3, 0.01), (40, 3, 0.05), (50, 4, 5e-3)):
        W = blob_graph(n, k)[0]
        result = ConvexSparseSpectral(W, k, beta=beta).solve()
        gap = abs(result.objective / planted.fantope_optimum(W, k, beta) - 1)
        row(n, k, beta, f"{gap:.0e}", f"{result.projector_distance:.2f}", result.n_iter)


def adjusted_variance(C, loadings):
    """Return the share of variance, less what each score shares with the earlier ones."""
    U = loadings[:, loadings.any(axis=0)]
    return np.sum(np.linalg.cholesky(U.T @ C @ U).diagonal() ** 2) / C.trace()


def span_variance(X, loadings):
    """Return the share of variance in the span of the loadings, orthogonal or not."""
    centred, basis = X - X.mean(axis=0), np.linalg.qr(loadings[:, loadings.any(axis=0)])[0]
    return np.sum((centred @ basis) ** 2) / np.sum(centred**2)


def pitprops():
    C = load_raw("pitprops")["X"]
    table("β", "Non-zeros", "Variance", "Adjusted variance")
    for beta in (0, 0.1, 0.3, "auto", 1.0):
        result = SparsePCA(C, 6, beta=beta, covariance=True).solve()
        shares = result.explained_variance_ratio.sum(), adjusted_variance(C, result.loadings)
        row(beta, np.count_nonzero(result.loadings), *(f"{share:.1%}" for share in shares))


def tradeoff():
    X = load_digits().data
    OrthogonalSparsePCA().fit(X)  # compiles
    models = {f"admmkit, β = {b}": OrthogonalSparsePCA(8, beta=b) for b in (2, 5, 10, 20, "auto")}
    for alpha in (1, 10, 20, 40, 80):
        models[f"scikit-learn, α = {alpha}"] = decomposition.SparsePCA(
            8, alpha=alpha, random_state=0
        )
    table("Digits, 8 components", "Non-zeros", "Variance", "Largest cosine", "Seconds")
    for name, model in models.items():
        U, seconds = timed(lambda model=model: model.fit(X).components_.T)
        cosine, share = np.abs(np.triu(U.T @ U, 1)).max(), span_variance(X, U)
        row(name, np.count_nonzero(U), f"{share:.1%}", f"{cosine:.2f}", f"{seconds:.2f}")


def support(seeds=10):
    table("Rows x features", "Components x support", "Strength", "Exact supports", "Seconds")
    for n, p, k, size, strength in (
        (200, 100, 3, 10, 5),
        (100, 2000, 3, 20, 10),
        (100, 50_000, 3, 50, 30),
    ):
        exact, seconds = 0, []
        for seed in range(seeds):
            X, U = planted.spiked(n, p, k, size, strength, seed)
            result, spent = solved(SparsePCA, X, k)
            exact += result.converged and planted.supports(result.loadings) == planted.supports(U)
            seconds.append(spent)
        row(
            f"{n} x {p}", f"{k} x {size}", strength, f"{exact}/{seeds}", f"{np.median(seconds):.2f}"
        )


def modes(seeds=20):
    table("n", "Published", "Default start", "Random starts", "Converged", "Median seconds")
    for n, published in planted.PUBLISHED_MODES.items():
        H, runs = planted.free_electron(n), []
        for seed in range(seeds):
            init = np.random.default_rng(seed).standard_normal((n, 4))
            runs += [solved(CompressedModes, H, 4, beta=0.1, random_state=seed)]
            runs += [solved(CompressedModes, H, 4, beta=0.1, init=init)]
        objectives = np.reshape([result.objective for result, _ in runs], (seeds, 2)).T
        row(
            n,
            published,
            *(f"{values.min():.4f} to {values.max():.4f}" for values in objectives),
            f"{sum(result.converged for result, _ in runs)}/{len(runs)}",
            f"{np.median([seconds for _, seconds in runs]):.2f}",
        )


def recovery(model, make, share_name, cases, seeds=5):
    table("Shape", "Rank", share_name, "Noise", "Worst error", "Right rank", "Median seconds")
    for shape, rank, share, noise in cases:
        errors, seconds, right = [], [], 0
        for seed in range(seeds):
            M, L, *_ = make(shape, rank, share, noise=noise, seed=seed)
            result, spent = solved(model, M)
            errors.append(planted.relative_error(result.low_rank, L))
            seconds.append(spent)
            right += result.converged and result.rank == rank
        cells = f"{max(errors):.0e}", f"{right}/{seeds}", f"{np.median(seconds):.2f}"
        row(f"{shape[0]} x {shape[1]}", rank, f"{share:.0%}", noise, *cells)


def robust():
    cases = [((200, 200), 10, 0.1, 0), ((200, 200), 10, 0.1, 0.1), ((1000, 50), 3, 0.2, 0)]
    recovery(RobustPCA, planted.corrupted, "Corrupted", cases)


def completion():
    cases = [((200, 200), 5, 0.3, 0), ((200, 200), 5, 0.3, 0.1), ((1000, 50), 3, 0.4, 0)]
    recovery(MatrixCompletion, planted.incomplete, "Seen", cases)


def diagram(n=60, seeds=3, path=Path("docs/img/robust-pca.png")):
    ranks, shares = np.arange(3, 31, 4), np.arange(5, 50, 7)
    methods = {
        "Nuclear and ℓ1 norms": {"rank_penalty": L1(1), "penalty": L1(n**-0.5)},
        "The default": {},
    }
    counts = np.zeros((len(methods), len(shares), len(ranks)), int)
    for m, i, j, seed in np.ndindex(*counts.shape, seeds):
        M, L, _ = planted.corrupted((n, n), ranks[j], shares[i] / 100, seed=seed)
        with warnings.catch_warnings():  # where recovery is hopeless, so may be the certificate
            warnings.simplefilter("ignore", ConvergenceWarning)
            warnings.filterwarnings("ignore", "low_rank is all zero")
            result = RobustPCA(M, **list(methods.values())[m]).solve(max_iter=200)
        counts[m, i, j] += planted.relative_error(result.low_rank, L) < RECOVERED
    figure, axes = plt.subplots(1, 2, figsize=(7, 3.2), sharey=True, layout="constrained")
    table("Penalties", "Trials recovered", "Cells where it leads")
    for ax, name, count, other in zip(axes, methods, counts, counts[::-1], strict=True):
        row(name, f"{count.sum()}/{count.size * seeds}", np.sum(count > other))
        colours = plt.get_cmap("Blues", seeds + 1)
        mesh = ax.pcolormesh(ranks, shares, count, cmap=colours, vmin=-0.5, vmax=seeds + 0.5)
        ax.set(title=name, xlabel=f"Rank of a {n} x {n} matrix", xticks=ranks, yticks=shares)
    axes[0].set_ylabel("Entries corrupted (%)")
    figure.colorbar(mesh, ticks=range(seeds + 1), label=f"Trials recovered, of {seeds}")
    figure.savefig(path, dpi=100)


SECTIONS = {
    section.__name__: section
    for section in (
        *(convex, pitprops, tradeoff, support, modes, robust, diagram, completion),
        *(huge, pace, prox, video, spikes, stars, imputing),
    )
}

if __name__ == "__main__":
    for name in chosen_parts(SECTIONS, __doc__):
        print(f"\n## {name}")
        SECTIONS[name]()
