"""Constrained spectral clustering: an embedding that is fitted to must-links and cannot-links."""

import numpy as np
from numpy.typing import NDArray
from scipy import linalg

from admmkit._types import Array, Indices
from admmkit.graphs.choice.scores import Split
from admmkit.graphs.labels.hints import Hints

_FOLDS = 4

Mask = NDArray[np.bool_]


class ConstrainedEmbedding:
    """The k mixtures of eigenvectors that vary least over must-links and most over cannot-links.

    `smooth` is `vectors` divided by the roots of the degrees, and `roughness` is the penalty on
    each column.
    """

    def __init__(
        self,
        hints: Hints,
        vectors: Array,
        smooth: Array,
        roughness: Array,
        k: int,
        mass: Array | None,
    ) -> None:
        self.vectors, self.roughness, self.k, self.mass = vectors, roughness, k, mass
        self.members, self.apart = hints.members(), hints.apart
        X, hinted = smooth * np.sqrt(len(smooth)), np.flatnonzero(hints.group >= 0)
        self.sizes, self.owners = self.members.sum(axis=1), hints.group[hinted]
        self.ties = np.maximum(self.sizes - 1, 0)  # the links that hold each group together
        centres = self.members @ X / np.maximum(self.sizes, 1)[:, None]
        self.within = X[hinted] - centres[self.owners]
        self.between = centres[self.apart[:, 0]] - centres[self.apart[:, 1]]

    def improve(self, labels: Indices) -> Indices:
        """Return the constrained clusters if they beat `labels` on held-out links."""
        groups, pairs = np.arange(len(self.sizes)) % _FOLDS, np.arange(len(self.apart)) % _FOLDS
        plain, fitted = np.ones(2), np.ones(2)
        for fold in range(_FOLDS):
            held = groups == fold, pairs == fold
            plain += self._misses(labels, *held)
            fitted += self._misses(self._clusters(~held[0], ~held[1]), *held)
        better = fitted[0] / fitted[1] < plain[0] / plain[1]
        return self._clusters(groups >= 0, pairs >= 0) if better else labels

    def _clusters(self, groups: Mask, pairs: Mask) -> Indices:
        within, between = self.within[groups[self.owners]], self.between[pairs]
        count = len(self.roughness)
        # These are means over the links, shrunk toward 0 where links are fewer than eigenvectors.
        cost = within.T @ within / (self.ties[groups].sum() + count)
        gain = between.T @ between / (len(between) + count)
        mixtures = linalg.eigh(np.diag(self.roughness) + cost, np.eye(count) + gain)[1]
        return Split.of(self.vectors @ np.linalg.qr(mixtures[:, : self.k])[0], self.mass).labels

    def _misses(self, labels: Indices, groups: Mask, pairs: Mask) -> tuple[float, float]:
        """Count the links that are broken, and those that clusters of these sizes break by chance.

        Without the second, one huge cluster would keep every group whole.
        """
        counts = self.members @ np.eye(self.k)[labels]
        strays = (self.sizes - counts.max(axis=1))[groups].sum()
        joined = np.sum(np.diff(counts.argmax(axis=1)[self.apart[pairs]]) == 0)
        together = np.sum((np.bincount(labels) / len(labels)) ** 2)
        ties = self.ties[groups].sum()
        return strays + joined, ties * (1 - together) + pairs.sum() * together
