"""Sparse spectral clustering as a scikit-learn estimator."""

import copy
from collections.abc import Callable
from dataclasses import replace
from typing import Any, Literal, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse
from sklearn.base import (
    BaseEstimator,
    ClassNamePrefixFeaturesOutMixin,
    ClusterMixin,
    TransformerMixin,
)
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted, validate_data

from admmkit._checks import choice, integer, number
from admmkit._seeds import as_seed
from admmkit._types import Array, Indices, Matrix
from admmkit._warn import warn
from admmkit.engine.checkpoint import stored_settings
from admmkit.engine.storage import StrPath
from admmkit.estimators._columns import unwrapped
from admmkit.estimators._inputs import adjacency, learn_encoding, view_columns
from admmkit.estimators._nodes import Nodes
from admmkit.estimators._stages import announcer
from admmkit.graphs.affinity.named import AFFINITIES, PRECOMPUTED, Affinity
from admmkit.graphs.choice.brief import Brief
from admmkit.graphs.choice.settle import Settled, check_n_clusters, settle
from admmkit.graphs.evidence.base import Evidence
from admmkit.graphs.evidence.groups import GroupEvidence
from admmkit.graphs.evidence.networks import NetworkEvidence
from admmkit.graphs.evidence.tables import TableEvidence
from admmkit.graphs.labels.assign import METHODS, regroup
from admmkit.graphs.labels.guided import follow
from admmkit.graphs.labels.hints import GivenHints
from admmkit.graphs.labels.placement import confidence, mean_embedding, one_column, vote
from admmkit.graphs.rows.distinct import digest
from admmkit.graphs.rows.table import check_table
from admmkit.kernels.threads import serial_libraries, within_thread_limit
from admmkit.problems.sparse_spectral import SparseSpectral, check_solve

_NEIGHBORS = 10


class SparseSpectralClustering(
    ClassNamePrefixFeaturesOutMixin, TransformerMixin, ClusterMixin, BaseEstimator
):
    """Sparse spectral clustering of a table or a graph, with a graph chosen for the data.

    It takes every parameter of scikit-learn's ``SpectralClustering``, and can also place new
    rows. Repeated rows add weight, and get equal labels.

    Parameters
    ----------
    n_clusters : int or "auto", default=8
        ``"auto"`` finds the number. Where there is no clear structure it is 1, with a warning.
    affinity : str or callable, default="auto"
        How the graph is made:

        - ``"auto"``: by `admmkit.graphs.choose_graph`;
        - ``"nearest_neighbors"``, ``"rbf"``, ``"ridge"``, ``"kernel_ridge"``, ``"l1"``: by the
          builders of `admmkit.graphs`;
        - ``"precomputed"``: X is the affinity matrix;
        - ``"precomputed_nearest_neighbors"``: X holds distances, at least to the neighbours;
        - any other kernel of ``sklearn.metrics.pairwise_kernels``, or a function of two rows.
          A negative ``"cosine"`` counts as 0.
    n_neighbors : int, default=10
        For the neighbour and ridge graphs, and for placing new rows. Any other value than 10
        turns ``affinity="auto"`` into ``"nearest_neighbors"``.
    gamma : float, optional
        The kernel's coefficient. For ``"rbf"`` the default suits the scale of the data. A value
        turns ``affinity="auto"`` into ``"rbf"``.
    degree, coef0 : float, default=3 and 1
        For the polynomial and sigmoid kernels.
    kernel_params : dict, optional
        Keywords for a callable `affinity`; ``alpha`` for the ridge graphs; ``alpha``,
        ``outliers`` and ``affine`` for ``"l1"``.
    categorical_features : list of str, int or bool, optional
        Further columns to take as categories, by name, by number or as a mask. Those of text,
        or of a categorical type, are so anyway. Numbers beside categories are standardised.
    views : list of groups of columns, optional
        Each group, by name, by number or as a slice, gets a graph of its own. The graphs are
        weighed without labels and fused. A column in no group is not used.
    beta : float or "auto", default="auto"
        The weight of the sparsity penalty; 0 gives plain spectral clustering.
    tau : float or "auto", default="auto"
        Added to every degree. ``"auto"`` chooses 0, one edge or the mean degree for
        ``"precomputed"``, and is 0 otherwise.
    assign_labels : {"kmeans", "discretize", "cluster_qr"}, default="kmeans"
        How the embedding becomes labels.
    n_components : int, optional
        Columns of the embedding; by default `n_clusters`. Any other number needs ``"kmeans"``.
    n_init : int, default=1
        The starts of k-means. The first is ``"cluster_qr"``, which random ones seldom beat.
    random_state : int, RandomState, Generator or None, default=0
        The same seed gives the same labels, whatever the number of threads.
    tol, max_iter, method, memory, client, checkpoint
        Passed to `admmkit.problems.SparseSpectral.solve`. A clone shares the `client`, and a
        pickle leaves it out.
    progress : bool or "auto", default="auto"
        Whether to show each stage. ``"auto"`` does so on long fits in a terminal or notebook.
    verbose : bool, default=False
        True is ``progress=True``.
    eigen_solver, eigen_tol, n_jobs
        Accepted as in scikit-learn, and without effect: the eigensolver is picked to suit the
        graph, and ``ADMMKIT_NUM_THREADS`` or ``OMP_NUM_THREADS`` sets the number of threads.

    Attributes
    ----------
    labels_ : ndarray of shape (n,)
        Numbered from 0 without gaps.
    embedding_ : ndarray of shape (n, n_components)
        The rows of U.
    confidence_ : ndarray of shape (n,)
        From 1 at a cluster's centre in the embedding to 0 midway to the next. Not a probability.
    affinity_matrix_ : ndarray or csr_array of shape (n, n)
    n_clusters_ : int
        The number of clusters in `labels_`.
    n_clusters_scores_ : dict
        The score of each number of clusters that ``"auto"`` tried, of which the highest won.
    structure_pvalue_ : float
        The p-value of "there are no clusters"; NaN for fewer than 20 distinct rows.
    tau_ : float
    graph_choice_ : GraphChoice or None
        The candidates, their scores and the choice; None if nothing was left to choose.
    result_ : Result
        The solver's result, which has one row for each distinct row of X.
    n_iter_ : int
    n_features_in_ : int
    feature_names_in_ : ndarray of str
        Only if X had column names.

    Examples
    --------
    >>> from sklearn.datasets import make_moons
    >>> from admmkit.metrics import clustering_accuracy
    >>> X, y = make_moons(300, noise=0.05, random_state=0)
    >>> model = SparseSpectralClustering(n_clusters=2).fit(X[:250])
    >>> clustering_accuracy(y[:250], model.labels_)
    1.0
    >>> clustering_accuracy(y[250:], model.predict(X[250:]))
    1.0
    """

    def __init__(
        self,
        n_clusters: int | Literal["auto"] = 8,
        *,
        affinity: str | Callable[..., float] = "auto",
        n_neighbors: int = _NEIGHBORS,
        gamma: float | None = None,
        degree: float = 3,
        coef0: float = 1,
        kernel_params: dict[str, Any] | None = None,
        categorical_features: Any = None,
        views: Any = None,
        beta: float | Literal["auto"] = "auto",
        tau: float | Literal["auto"] = "auto",
        assign_labels: str = "kmeans",
        n_components: int | None = None,
        n_init: int = 1,
        random_state: Any = 0,
        tol: float | None = None,
        max_iter: int | None = None,
        method: str = "auto",
        memory: float | str | None = None,
        client: Any = None,
        checkpoint: StrPath | None = None,
        progress: bool | Literal["auto"] = "auto",
        verbose: bool = False,
        eigen_solver: str | None = None,
        eigen_tol: float | str = "auto",
        n_jobs: int | None = None,
    ) -> None:
        self.n_clusters = n_clusters
        self.affinity = affinity
        self.n_neighbors = n_neighbors
        self.gamma = gamma
        self.degree = degree
        self.coef0 = coef0
        self.kernel_params = kernel_params
        self.categorical_features = categorical_features
        self.views = views
        self.beta = beta
        self.tau = tau
        self.assign_labels = assign_labels
        self.n_components = n_components
        self.n_init = n_init
        self.random_state = random_state
        self.tol = tol
        self.max_iter = max_iter
        self.method = method
        self.memory = memory
        self.client = client
        self.checkpoint = checkpoint
        self.progress = progress
        self.verbose = verbose
        self.eigen_solver = eigen_solver
        self.eigen_tol = eigen_tol
        self.n_jobs = n_jobs

    @within_thread_limit()
    def fit(
        self,
        X: Matrix,
        y: object = None,
        *,
        sample_weight: ArrayLike | None = None,
        must_link: ArrayLike | None = None,
        cannot_link: ArrayLike | None = None,
        partial_labels: ArrayLike | None = None,
    ) -> Self:
        """Cluster the rows of `X`, or its nodes if the affinity is precomputed.

        Parameters
        ----------
        X : array-like, data frame or sparse matrix of shape (n, n_features) or (n, n)
            With ``affinity="precomputed"`` it may be a networkx graph.
        y : ignored
        sample_weight : array-like of shape (n,), optional
            A weight of 2 is the row given twice. A row of weight 0 is placed as by `predict`.
        must_link, cannot_link : array-like of shape (m, 2), optional
            Pairs of row numbers, from 0, that should and should not share a cluster.
        partial_labels : array-like of shape (n,), optional
            The class of a few rows, and -1 for the others. Like the links they are strong hints:
            a warning counts those that `labels_` breaks, and contradictory ones are refused.

        Returns
        -------
        self
        """
        self._check_parameters()
        X = self._read(X, reset=True)
        progress, seed = bool(self.verbose) or self.progress, as_seed(self.random_state)
        announce = announcer(progress, X.shape[0])
        nodes = self._nodes = Nodes(X, sample_weight, self.affinity in PRECOMPUTED)
        given = GivenHints(X.shape[0], must_link, cannot_link, partial_labels)
        hints = given.hints and given.hints.merged(nodes.of_row)
        fewest = hints.fewest if hints else 1
        settled, self._evidence = self._settle(nodes.select(X), nodes.mass, fewest, seed, announce)
        graph, self._links, count, self.tau_, self.graph_choice_ = settled
        k, self.n_clusters_scores_ = count
        if self.n_clusters == "auto" and fewest == 1 and self._evidence.finds_nothing:
            warn(
                f"There is no clear structure (p = {self._evidence.pvalue:.2g}), so all is one "
                f"cluster. The best split was into {k} clusters: n_clusters={k} gives it."
            )
            k = 1

        announce(f"Solving for {k} clusters")
        self.result_ = SparseSpectral(
            graph,
            k if self.n_components in (None, 1) else self.n_components,
            beta=self.beta,
            tau=self.tau_,
            assign_labels=self.assign_labels,
            n_init=self.n_init,
            random_state=seed,
        ).solve(
            tol=self.tol,
            max_iter=self.max_iter,
            method=self.method,
            memory=self.memory,
            client=self.client,
            checkpoint=self.checkpoint,
            progress=progress,
        )
        U, self._labels = self.result_.embedding, self.result_.labels
        with serial_libraries():
            if U.shape[1] != k:
                self._labels = regroup(U, k, self.n_init, seed, nodes.mass)
            if hints and k > 1:
                announce("Following the hints")
                self._labels = follow(hints, graph, self.tau_, self._labels, k, seed)
            sureness = confidence(U, self._labels)
            self._embedding = one_column(U, graph.matrix) if self.n_components == 1 else U

        self.labels_: Indices = self._labels[nodes.of_row]
        self.embedding_, self.confidence_ = self._embedding[nodes.of_row], sureness[nodes.of_row]
        if (weightless := nodes.of_row < 0).any():
            links = nodes.link(X[np.flatnonzero(weightless)], self._links)
            self.labels_[weightless] = vote(links, self._labels)
            self.embedding_[weightless] = mean_embedding(links, self._embedding)
            self.confidence_[weightless] = mean_embedding(links, sureness[:, None])[:, 0]
        if hints and (broken := given.broken_by(self.labels_)):
            warn(f"The labels break {broken}. Equal rows, or too few clusters, can force that.")
        self.affinity_matrix_ = nodes.spread(graph.matrix)
        self.n_clusters_, self.n_iter_ = int(self._labels.max()) + 1, self.result_.n_iter
        self._n_features_out = self._embedding.shape[1]
        announce(f"Done: {self.result_.status.name.lower()} on the {self.result_.method!r} path")
        return self

    @property
    @within_thread_limit()
    def structure_pvalue_(self) -> float:
        """The p-value of "no clusters", worked out when it is first read."""
        check_is_fitted(self, "labels_")
        return self._evidence.pvalue

    @within_thread_limit()
    def predict(self, X: Matrix) -> Indices:
        """Give each new row the cluster of its neighbours in the fitted graph, by their weights.

        Parameters
        ----------
        X : array-like, data frame or sparse matrix of shape (m, n_features) or (m, n)
            New rows; for a precomputed affinity, their affinities (or distances) to the fitted
            ones. A row that was fitted keeps its label.

        Returns
        -------
        ndarray of shape (m,)
        """
        return vote(self._link(X), self._labels)

    @within_thread_limit()
    def transform(self, X: Matrix) -> Array:
        """Embed each new row at the weighted mean of its neighbours in the fitted graph.

        Parameters
        ----------
        X : array-like, data frame or sparse matrix of shape (m, n_features) or (m, n)
            As for `predict`. A row that was fitted keeps its place in `embedding_`.

        Returns
        -------
        ndarray of shape (m, n_components)
        """
        return mean_embedding(self._link(X), self._embedding)

    def _check_parameters(self) -> None:
        """Refuse now what would otherwise fail only after the graph is built."""
        if not callable(self.affinity):
            choice("affinity", self.affinity, AFFINITIES)
        choice("assign_labels", self.assign_labels, METHODS)
        choice("eigen_solver", self.eigen_solver, (None, "arpack", "lobpcg", "amg"))
        for name in ("n_neighbors", "n_init"):
            integer(name, getattr(self, name))
        for name in ("beta", "tau"):
            if getattr(self, name) != "auto":
                number(name, getattr(self, name))
        for name, check in (("tol", number), ("max_iter", integer), ("n_components", integer)):
            if getattr(self, name) is not None:
                check(name, getattr(self, name))
        if self.views is not None and self.affinity in PRECOMPUTED:
            raise ValueError(
                f"views are columns of a table, which {self.affinity!r} does not take."
            )
        if self.n_components not in (None, self.n_clusters) and self.assign_labels != "kmeans":
            raise ValueError('An n_components other than n_clusters needs assign_labels="kmeans".')

    def _read(self, X: Matrix, reset: bool) -> Matrix:
        X = unwrapped(adjacency(X, self.affinity == "precomputed"))
        if reset:
            table = self.affinity not in PRECOMPUTED
            given = self.categorical_features
            self._encoding = learn_encoding(X, given, self.n_clusters) if table else None
        if self._encoding:
            validate_data(self, X, reset=reset, skip_check_array=True)
            return check_table(self._encoding(X))
        # The checks that follow name the place of a NaN, which scikit-learn's would not.
        X = validate_data(self, X, reset=reset, accept_sparse="csr", ensure_all_finite=False)
        if self.affinity == "precomputed_nearest_neighbors":
            return X  # its stored zeros are distances
        return X if self.affinity == "precomputed" and reset else check_table(X)

    def _affinity(self) -> Affinity:
        kind = self.affinity
        if kind == "auto" and self.gamma is not None:
            kind = "rbf"
        elif kind == "auto" and self.n_neighbors != _NEIGHBORS:
            kind = "nearest_neighbors"
        kernel = (self.gamma, self.degree, self.coef0, self.kernel_params or {})
        return Affinity(kind, self.n_neighbors, *kernel, self.memory)

    def _settle(
        self, X: Matrix, mass: Array | None, fewest: int, seed: int, announce: Callable[[str], None]
    ) -> tuple[Settled, Evidence]:
        """Return the graph, k and tau: as a checkpoint of this very call has them, or afresh."""
        n, affinity, table = X.shape[0], self._affinity(), self.affinity not in PRECOMPUTED
        k = check_n_clusters(self.n_clusters, n, "distinct rows of X" if table else "nodes")
        if k and k < fewest:
            raise ValueError(f"The hints need {fewest} clusters, but n_clusters={k}. Ask for more.")
        check_solve(n, self.n_components or k or 2, self.method, self.memory, self.client)
        tau = None if self.tau == "auto" else float(self.tau)
        built = None if table else affinity.build(X)
        evidence = NetworkEvidence(built[0].matrix, seed) if built else TableEvidence(X, mass, seed)
        groups = []
        if self.views is not None:
            names = list(getattr(self, "feature_names_in_", range(self.n_features_in_)))
            groups = view_columns(self.views, names, self._encoding, X)
            evidence = GroupEvidence(X, mass, seed, groups)
        brief = Brief(k, seed, evidence, tau, mass, fewest, announce)
        if self.checkpoint is None:
            return settle(built or X, affinity, brief), evidence

        # The other parameters of the graph are matched by the solver, through its Laplacian.
        given = [digest(X), affinity.kind if isinstance(affinity.kind, str) else None, k, tau]
        given += [group.tolist() for group in groups] + [fewest] * (k is None and fewest > 1)
        stored = stored_settings(self.checkpoint)
        earlier = ((stored and stored.automatic) or {}).get("graph", {})
        same = earlier.get("given") == given
        settled = settle(built or X, affinity, brief, earlier if same else None)
        if settled.record is None:
            return settled, evidence
        origin = settled.graph.origin | {"given": given}
        return settled._replace(graph=replace(settled.graph, origin=origin)), evidence

    def _link(self, X: Matrix) -> sparse.csr_array:
        check_is_fitted(self, "labels_")
        return self._nodes.link(self._read(X, reset=False), self._links)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        tags.input_tags.pairwise = tags.input_tags.positive_only = self.affinity in PRECOMPUTED
        return tags

    def __sklearn_clone__(self) -> Self:
        # A connection to a cluster can be neither copied nor pickled.
        twin = BaseEstimator.__sklearn_clone__(copy.copy(self))
        twin.client = self.client
        return twin

    def __getstate__(self) -> dict[str, Any]:
        return super().__getstate__() | {"client": None}
