"""What single columns show: their peaks, and whether they depend on one another."""

import numpy as np
from numpy.typing import NDArray
from scipy import sparse, special, stats

from admmkit._types import Array, Indices
from admmkit.graphs.rows.table import membership

#: A column of numbers with up to this many values is read as levels, and not as a scale.
FEW_VALUES = 10


def binned(values: Array, bins: int) -> Indices:
    """Return the level of each value if there are few, and else its place among equal shares."""
    levels, codes, counts = np.unique(values, return_inverse=True, return_counts=True)
    if len(levels) <= FEW_VALUES:
        return codes
    shares = (counts.cumsum() - counts / 2) * bins // len(values)
    return np.unique(shares, return_inverse=True)[1][codes]


def related(columns: list[Indices], counts: Array) -> NDArray[np.bool_]:
    """Say of each column of levels whether it depends on any other. Row i counts `counts[i]` times.

    Each pair takes a χ² test, at a level that lets one independent column in a thousand through.
    Pearson's statistic overstates the evidence of rare pairs of levels, and the likelihood ratio
    that of sparse tables, so the smaller is used.
    """
    flags = [membership(_pooled(codes)) for codes in columns]
    widths = np.array([part.shape[1] for part in flags])
    F, starts = sparse.hstack(flags, format="csr"), widths.cumsum() - widths
    seen = (F.T @ (sparse.diags_array(counts) @ F)).toarray()
    expected = np.outer(seen.diagonal(), seen.diagonal()) / counts.sum()
    pearson, ratio = (
        np.add.reduceat(np.add.reduceat(terms, starts), starts, axis=1)
        for terms in ((seen - expected) ** 2 / expected, 2 * special.rel_entr(seen, expected))
    )
    freedom = np.maximum(np.outer(widths - 1, widths - 1), 1)
    pvalues = stats.chi2.sf(np.minimum(pearson, ratio), freedom)
    np.fill_diagonal(pvalues, 1)
    return pvalues.min(axis=1) < 1e-3 / len(columns)


def count_peaks(values: Array, each_value_once: bool = False) -> int:
    """Return the number of peaks of a histogram between which it dips by more than chance.

    With `each_value_once`, equal values are one piece of evidence. The gaps between a few
    hundred postcodes are then chance, however many rows share each.
    """
    levels, counts = np.unique(values, return_counts=True)
    if len(levels) <= FEW_VALUES:
        return 1 if each_value_once else len(levels)
    # Spread each rounded value over its step, or bins of unequal numbers of steps would dip.
    half = np.diff(levels).min() / 2
    knots = np.column_stack([levels - half, levels + half]).ravel()
    below = np.column_stack([counts.cumsum() - counts, counts.cumsum()]).ravel()
    heights = np.diff(np.interp(np.linspace(knots[0], knots[-1], 31), knots, below))
    if each_value_once:
        heights *= counts.sum() / np.sum(counts**2.0)
    # Twice the root of a count has a deviation of 1. One flat histogram in 100 dips by this much.
    depth, peaks, top, bottom = 4.5, 0, 0.0, 0.0
    for height in 2 * np.sqrt(np.maximum(heights, 0)):
        if height - bottom > depth and (not peaks or top - bottom > depth):
            peaks, top, bottom = peaks + 1, height, height
        elif height > top and peaks:
            top = bottom = height
        bottom = min(bottom, height)
    return max(peaks, 1)


def explained_share(labels: Indices, codes: Indices) -> float:
    """Return the share of the labels' entropy that a column of levels explains, beyond chance."""
    seen = (membership(labels).T @ membership(_pooled(codes))).toarray()
    expected = np.outer(seen.sum(axis=1), seen.sum(axis=0)) / len(labels)
    chance = (seen.shape[0] - 1) * (seen.shape[1] - 1) / 2
    entropy = len(labels) * stats.entropy(seen.sum(axis=1))
    return float((special.rel_entr(seen, expected).sum() - chance) / max(entropy - chance, 1.0))


def _pooled(codes: Indices) -> Indices:
    """Return the levels from 0, with those as one that are too rare for a χ² test."""
    _, codes, counts = np.unique(codes, return_inverse=True, return_counts=True)
    rare = counts < max(5, len(codes) / 100)
    return np.unique(np.where(rare[codes], -1, codes), return_inverse=True)[1]
