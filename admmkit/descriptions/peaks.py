"""The good numbers of clusters, among those that were scored."""

import math
from collections.abc import Mapping

_MOST = 5
#: A score this near the best is good, peak or not, and a peak this far below it is not.
_CLOSE, _FAR = 0.02, 1.5


def good_numbers(scores: Mapping[int, float]) -> list[int]:
    """Return the highest local maxima, best first. Of equal neighbours, the smallest k."""
    numbers = sorted(scores)
    values = [-math.inf, *(scores[k] for k in numbers), -math.inf]
    peaks = [k for i, k in enumerate(numbers) if values[i] < values[i + 1] >= values[i + 2]]
    close = [k for k in numbers if 0 < max(values) - scores[k] < _CLOSE and k not in peaks]
    peaks = [k for k in peaks if scores[k] > max(values) - _FAR]
    return sorted(peaks + close, key=lambda k: -scores[k])[:_MOST]
