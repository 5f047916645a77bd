"""The picture of the search for the number of clusters."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

from admmkit.descriptions.peaks import good_numbers
from admmkit.plot._canvas import axes_or_new

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def scores(
    by_number: Mapping[int, float], n_clusters: int | None = None, *, ax: "Axes | None" = None
) -> "Axes":
    """Plot the score of each number of clusters. The peaks are the numbers worth trying.

    Parameters
    ----------
    by_number : dict
        From each number to its score, as an estimator's ``n_clusters_scores_``. Up to five high
        peaks are named.
    n_clusters : int, optional
        The number that was chosen, which is marked.
    ax : matplotlib Axes, optional
        Where to draw.

    Returns
    -------
    matplotlib Axes
    """
    if not isinstance(by_number, Mapping) or not by_number:
        raise ValueError(
            "by_number must be a dict from numbers of clusters to scores, such as "
            'n_clusters_scores_ after a fit with n_clusters="auto".'
        )
    ax, numbers = axes_or_new(ax), sorted(by_number)
    (line,) = ax.plot(numbers, [by_number[k] for k in numbers], ".-", lw=1)
    good = good_numbers(by_number)
    ax.plot(good, [by_number[k] for k in good], "o", color=line.get_color())
    for k in good:
        ax.annotate(str(k), (k, by_number[k]), (0, 6), "data", "offset points", ha="center")
    if n_clusters is not None:
        ax.axvline(n_clusters, color="0.85", lw=6, zorder=0, label=f"chosen: {n_clusters}")
        ax.legend(frameon=False)
    ax.margins(y=0.2)
    ax.set(title="Numbers of clusters", xlabel="k", ylabel="score")
    ax.locator_params(axis="x", integer=True)
    return ax
