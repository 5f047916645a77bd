"""The clusters of a network."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import sparse

from admmkit._types import Array, Indices, Matrix
from admmkit.descriptions.base import Description, Grid, Trait
from admmkit.descriptions.groups import Groups, highest
from admmkit.descriptions.words import percent, short
from admmkit.graphs.rows.table import membership

#: The other clusters that are named for each.
_LINKED = 3


class Network(Description):
    """A checked affinity matrix. A link counts by its weight, and a self-loop not at all.

    Attributes
    ----------
    ties : csr_array of shape (n, k)
        The links of each node to each cluster.
    links : csr_array of shape (k, k)
        Their sums over the nodes of each cluster.
    """

    noun, typical_word = "node", "central"
    key = "Links count by their weights. A central node has most links inside its cluster."

    def __init__(self, groups: Groups, names: Sequence[Any] | np.ndarray, W: Matrix) -> None:
        super().__init__(groups, names)
        self.W, member = W, membership(groups.of)
        loops = sparse.diags_array(W.diagonal(), dtype=float)
        self.ties = sparse.csr_array(W @ member) - loops @ member
        self.links = sparse.csr_array(member.T @ self.ties)
        self.links.sort_indices()
        self._volumes, self._received = self.links.sum(axis=1), self.links.sum(axis=0)

    def traits(self, cluster: int) -> list[Trait]:
        """Return the share of a cluster's links that stay in it, and that lead to a few others."""
        if not self._volumes[cluster]:
            return []
        links = self.links[[cluster]].toarray()[0]
        inside = links / self._volumes[cluster]
        rest = self._volumes.sum() - self._volumes[cluster]
        outside = (self._received - links) / (rest if rest > 0 else np.nan)
        others = [j for j in highest(links, _LINKED + 1) if j != cluster and links[j] > 0]
        traits = []
        for j in [cluster, *others[:_LINKED]]:
            name = f"cluster {self.groups.labels[j]}"
            way = "of its links stay inside" if j == cluster else f"lead to {short(name)}"
            words = f"{percent(inside[j])} {way}"
            traits.append(Trait(f"links to {name}", float(inside[j]), float(outside[j]), words))
        return traits

    def phrases(self, cluster: int) -> list[str]:
        """Return where the links lead."""
        return [trait.words for trait in self.traits(cluster)] or ["its nodes have no links"]

    def grid(self, clusters: Indices, most: int) -> Grid:
        """Return where the links of each cluster lead, among the same clusters."""
        volumes = np.where(self._volumes > 0, self._volumes, 1)[clusters]
        shares = self.links[clusters][:, clusters].toarray().T / volumes
        return Grid(
            [f"links to cluster {self.groups.labels[j]}" for j in clusters],
            [list(map(percent, row)) for row in shares],
            np.sqrt(shares),
            "Each column shows where the links of a cluster's nodes lead, by weight.",
        )

    def _score_rows(self) -> tuple[Array, Array]:
        own = self.ties.multiply(membership(self.groups.of))
        inside, degrees = own.sum(axis=1), self.ties.sum(axis=1)
        rival = (self.ties - own).max(axis=1).toarray().ravel()
        return inside, (inside - rival) / np.where(degrees > 0, degrees, 1)
