"""The times of a waveform whose rows are stamped in groups: by the second, or by the arrival of their packets."""

import numpy as np

from edge.signals.arrays import Array

_MAX_GROUP_STEP_S = 5
_MAX_JITTER_S = 0.12  # A lasting step that is larger is a lost packet.
_LEVEL_GROUPS = 5
_MIN_FITTED_GROUPS = 8
_SLOPE_LAG = 4


def spread_evenly(times: Array) -> Array:
    """Samples are taken evenly, so they go on a line through the groups' stamps. It breaks where rows are lost."""
    steps = np.diff(times)
    if not len(steps) or np.median(steps) > 0.3 * (mean_s := np.minimum(steps, _MAX_GROUP_STEP_S).mean()):
        return times
    firsts = np.flatnonzero(np.diff(times, prepend=-np.inf) > 1.5 * mean_s)
    stamps, rows = times[firsts], np.arange(len(times))
    if len(firsts) < _MIN_FITTED_GROUPS:
        last_s = np.median(np.diff(stamps)) if len(stamps) > 1 else 1
        return np.interp(rows, [*firsts, len(times)], [*stamps, stamps[-1] + last_s])
    lag = min(_SLOPE_LAG, len(firsts) // 4)
    period_s = float(np.median((stamps[lag:] - stamps[:-lag]) / (firsts[lag:] - firsts[:-lag])))
    # Packets of 1.024 s that are stamped to the second step by a whole second now and then, and lose nothing.
    is_coarse = np.allclose(np.diff(stamps), np.round(np.diff(stamps)), atol=1e-3) and _slips_regularly(
        stamps
    )
    starts = _run_starts(stamps - period_s * firsts, _MAX_JITTER_S + is_coarse)
    spread = np.empty(len(times))
    for groups, own in zip(
        np.split(np.arange(len(firsts)), starts), np.split(rows, firsts[starts]), strict=True
    ):
        slope_s = period_s
        if len(groups) >= _MIN_FITTED_GROUPS:  # The first group may lack its first rows.
            slope_s = np.polyfit(firsts[groups[1:]], stamps[groups[1:]], 1)[0]
        spread[own] = slope_s * own + np.median(stamps[groups] - slope_s * firsts[groups])
    return np.maximum.accumulate(spread)


def _slips_regularly(stamps: Array) -> bool:
    """Whether each skipped second comes as long after the last as any other, which losses would not."""
    apart = np.diff(np.flatnonzero(np.round(np.diff(stamps)) == 2))
    return len(apart) > 0 and np.ptp(apart) <= 2


def _run_starts(offsets_s: Array, max_step_s: float) -> Array:
    """A late packet raises one offset, and a lost one all that follow."""
    padded = np.pad(offsets_s, (0, _LEVEL_GROUPS - 1), "edge")
    levels_s = np.lib.stride_tricks.sliding_window_view(padded, _LEVEL_GROUPS).min(1)
    return np.flatnonzero(np.diff(levels_s) > max_step_s) + 1
