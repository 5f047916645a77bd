"""Clustering accuracy, the one score of the paper that scikit-learn lacks."""

from numpy.typing import ArrayLike
from scipy.optimize import linear_sum_assignment
from sklearn.metrics.cluster import contingency_matrix
from sklearn.utils import check_consistent_length

__all__ = ["clustering_accuracy"]


def clustering_accuracy(labels_true: ArrayLike, labels_pred: ArrayLike) -> float:
    """Return the share of points that the best matching of clusters to classes gets right.

    Parameters
    ----------
    labels_true, labels_pred : array-like of shape (n,)
        The class and the cluster of each point. Their names and counts may differ.

    Returns
    -------
    float
        Between 0 and 1.

    Examples
    --------
    >>> clustering_accuracy(["a", "a", "b", "b"], [1, 1, 0, 1])
    0.75
    """
    check_consistent_length(labels_true, labels_pred)
    counts = contingency_matrix(labels_true, labels_pred)
    return float(counts[linear_sum_assignment(counts, maximize=True)].sum() / counts.sum())
