"""95% confidence bounds for the benchmarks' figures."""

from collections.abc import Mapping, Sequence

from scipy import stats

from engines.evaluation.metrics import agreement, bounds
from engines.evaluation.study import pooled
from engines.evaluation.tables import HEADLINE, cell
from engines.evaluation.trial import Trial


def share_with_bounds(count: int, total: int) -> str:
    """Clopper–Pearson."""
    low, high = stats.binomtest(int(count), int(total)).proportion_ci()
    return f"{count} of {total} ({low:.0%} to {high:.0%})"


def count_with_bounds(count: int) -> str:
    """Of a Poisson count (Garwood)."""
    low = stats.chi2.ppf(0.025, 2 * count) / 2 if count else 0
    return f"{count} ({low:.1f} to {stats.chi2.ppf(0.975, 2 * count + 2) / 2:.1f})"


def rows_with_bounds(first: str, groups: Mapping[str, Sequence[Trial]]) -> list[list[str]]:
    """Each trial is one subject, and the bounds are a bootstrap over them."""
    rows = [[first, "Seconds", "Reported", "MAE", "Over 10 off", "Interval holds", "Width"]]
    for name, trials in groups.items():
        scores, limits = agreement(pooled(trials)), bounds([pooled([each]) for each in trials])
        rows.append([name])
        for key in HEADLINE:
            within = f" ({cell(key, limits[key]).replace('%', '')})" if limits.get(key) else ""
            rows[-1].append(cell(key, scores[key]) + within)
    return rows
