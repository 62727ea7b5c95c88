"""The confidence interval of a yield."""

from math import sqrt

_Z = 1.959964  # standard deviations that hold 95 % of a normal distribution


def wilson_interval(share: float, machines: int) -> tuple[float, float]:
    """Wilson's interval at 95 %. The steps on one machine share its errors, so only machines count as samples."""
    weight = _Z**2 / machines
    middle, half = share + weight / 2, sqrt(weight * share * (1 - share) + weight**2 / 4)
    low, high = (middle - half) / (1 + weight), (middle + half) / (1 + weight)
    return 0.0 if share == 0 else low, 1.0 if share == 1 else high


def percent(share: float | None, machines: int) -> str:
    """A yield and its interval. Only a yield that misses nothing is shown as 100."""
    if share is None:
        return "-"
    low, high = wilson_interval(share, machines)
    return f"{min(100 * share, 100 if share == 1 else 99):.0f} % ({100 * low:.0f} to {100 * high:.0f})"
