"""Numbers and names as people read them."""

import math

#: A longer name is cut, so that a cell of prose cannot swamp a summary or a picture.
_LONGEST = 60


def figure(value: float, spread: float = 0.0) -> str:
    """Return about three digits of `value`, and enough to show a tenth of `spread`."""
    if math.isnan(value):
        return "none"
    if abs(value) <= 1e-9 * spread or value == 0:  # what rounding leaves of a centred column
        return "0"
    power = math.floor(math.log10(abs(value)))
    above = power - math.floor(math.log10(spread or abs(value)))
    digits = 2 if above < 0 else min(max(3, above + 2), 15)
    if not -5 < power < 15:
        return f"{value:.{digits - 1}e}"
    comma = "," if power > 3 else ""  # not in a year
    return f"{value:{comma}.{max(digits - 1 - power, 0)}f}"


def percent(share: float) -> str:
    """Return a whole percentage, which is 0% or 100% only if that is exact."""
    if math.isnan(share):
        return "none"
    share = abs(round(share, 12))
    return "<1%" if 0 < share < 0.01 else ">99%" if 0.99 < share < 1 else f"{share:.0%}"


def short(name: object, longest: int = _LONGEST) -> str:
    """Return a name on one line, without its middle if it is long."""
    text = " ".join(str(name).split())
    return text if len(text) <= longest else f"{text[: longest // 2]}…{text[1 - longest // 2 :]}"
