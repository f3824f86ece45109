"""The choice of bounds: more noise needs less push, so take the pair with the least margin."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from cctmpc_ros.arrays import Array
from cctmpc_ros.errors import InputError
from cctmpc_ros.geometry.polytope import Polytope
from cctmpc_ros.identification.bounds import Explainer

_NOISE_FACTORS = (1.1, 1.4, 1.8, 2.4, 3.2, 4.5, 6.5)  # in standard deviations
_WINDOWS_TO_TRY = 4
_LIKING = 0.05
_APART = 2.5  # a window that needs this many times the usual push stands apart
_MOST_APART = 0.15


@dataclass(frozen=True, eq=False)
class Bounds:
    """The least bounds for a log.

    Attributes:
        apart: The windows that they do not explain, each with the factor that it would need.
    """

    pushes: Array
    noise: Array
    apart: list[tuple[slice, float]]


def least_bounds(
    explainer: Explainer,
    spreads: tuple[Array, Array, Array],
    surprises: Array,
    margin: Callable[[Array, Array], float],
    *,
    may_be_exact: bool,
    keep_outliers: bool,
) -> Bounds:
    """Return bounds in proportion to the standard deviations, and no smaller than those.

    Args:
        spreads: The pushes' mean, their standard deviations, and those of the noise.
        surprises: The size of the innovation at each node, which tells the hardest windows.
        margin: Scores a pair of bounds, as a logarithm.
        may_be_exact: Whether to try no noise at all.
    """
    middle, pushes, noise = spreads
    box = Polytope.box(middle - pushes, middle + pushes)
    hardest = sorted(explainer.windows, key=lambda window: -surprises[window].max())
    if not hardest:
        raise InputError("the log has no unbroken run of measurements with known inputs")

    def needs(windows: list[slice], level: float) -> Array:
        return np.maximum([explainer.least_factor(w, box, level * noise) for w in windows], 1)

    def kept(factors: Array) -> Array:
        usual = factors <= _APART * np.sort(factors)[int(0.75 * (len(factors) - 1))]
        rare = np.mean(~usual) <= max(_MOST_APART, 2 / len(factors))
        return usual if rare and not keep_outliers else np.ones(len(factors), dtype=bool)

    # Windows that stand apart must not steer the choice, so they are found first.
    first = needs(hardest, _NOISE_FACTORS[4])
    usual = kept(first)
    windows = [window for window, is_usual in zip(hardest, usual, strict=True) if is_usual]
    worst = np.argsort(-first[usual], kind="stable")[:_WINDOWS_TO_TRY]
    tried = [windows[k] for k in {*worst, *range(min(_WINDOWS_TO_TRY, len(windows)))}]
    scores = {}
    for level in (0.0,) * may_be_exact + _NOISE_FACTORS:
        if np.isfinite(factor := needs(tried, level).max()):
            # Near a tie, less noise wins. With none, the scenario needs no sensors at all.
            liking = _LIKING * np.log(level) if level else -0.2
            scores[level] = margin(factor * pushes, level * noise) + liking, level + factor
            if factor == 1:
                break
    for level in [*sorted(scores, key=scores.__getitem__), *(10 * 2.0 ** np.arange(12))]:
        if np.isfinite(factor := needs(windows, level).max()):
            apart = [
                (w, float(f / first[usual].max()))
                for w, f, ok in zip(hardest, first, usual, strict=True)
                if not ok
            ]
            return Bounds(factor * pushes, level * noise, apart)
    raise InputError("no bounds explain the log; model.disturbance.matrix may lack a direction")
