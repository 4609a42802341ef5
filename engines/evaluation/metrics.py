"""The measures of agreement, of a wave's quality and of pulse-rate variability."""

from dataclasses import dataclass

import numpy as np

from edge.signals.arrays import Array

GROSS_BPM = 10
LF_HZ, HF_HZ = (0.04, 0.15), (0.15, 0.4)
_DRAWS = 2000
Scores = dict[str, float | None]


@dataclass(frozen=True)
class Seconds:
    """One value a second in each array; NaN where there is none."""

    value: Array
    low: Array
    high: Array
    truth: Array
    snr_db: Array
    tmc: Array

    def __getitem__(self, chosen: Array) -> "Seconds":
        return Seconds(*(each[chosen] for each in vars(self).values()))

    @classmethod
    def joined(cls, parts: list["Seconds"]) -> "Seconds":
        if not parts:
            return cls(*np.zeros((6, 0)))
        return cls(
            *(np.concatenate(each) for each in zip(*(vars(part).values() for part in parts), strict=True))
        )


def agreement(seconds: Seconds, gross: float = GROSS_BPM) -> Scores:
    """Errors are over the seconds that have both a rate and a reference. None where there are too few."""
    both = seconds[np.isfinite(seconds.value) & np.isfinite(seconds.truth)]
    error = both.value - both.truth
    bias, squared = mean(error), mean(error**2)
    limit = 1.96 * float(error.std(ddof=1)) if len(error) > 1 else None
    varies = len(error) > 2 and np.ptp(both.value) > 0 and np.ptp(both.truth) > 0
    return {
        "seconds": len(seconds.value),
        "compared_seconds": len(error),
        "reported_share": mean(np.isfinite(seconds.value)) or 0.0,
        "mae_bpm": mean(np.abs(error)),
        "rmse_bpm": squared and squared**0.5,
        "r": float(np.corrcoef(both.value, both.truth)[0, 1]) if varies else None,
        "bias_bpm": bias,
        "lower_limit_bpm": None if bias is None or limit is None else bias - limit,
        "upper_limit_bpm": None if bias is None or limit is None else bias + limit,
        "gross_share": mean(np.abs(error) > gross),
        "coverage": mean((both.low <= both.truth) & (both.truth <= both.high)),
        "median_width_bpm": float(np.median(both.high - both.low)) if len(error) else None,
        "snr_db": mean(seconds.snr_db),
        "tmc": mean(seconds.tmc),
    }


def mean(values: Array) -> float | None:
    known = values[np.isfinite(values)]
    return float(known.mean()) if len(known) else None


def bounds(subjects: list[Seconds], draws: int = _DRAWS) -> dict[str, list[float] | None]:
    """95% bootstrap bounds. Whole subjects are drawn, as one subject's seconds are not independent."""
    totals = []
    for each in subjects:
        error = np.abs(each.value - each.truth)
        held = (each.low <= each.truth) & (each.truth <= each.high)
        counts = (np.isfinite(each.value), np.isfinite(error), error > GROSS_BPM, held)
        totals.append([len(error), np.nansum(error), *map(np.sum, counts)])
    seconds, summed, reported, compared, gross, covered = np.array(totals, float).reshape(-1, 6).T
    ratios = {
        "reported_share": (reported, seconds),
        "mae_bpm": (summed, compared),
        "gross_share": (gross, compared),
        "coverage": (covered, compared),
    }
    return {name: ratio_bounds(*each, draws) for name, each in ratios.items()}


def ratio_bounds(parts: Array, wholes: Array, draws: int = _DRAWS) -> list[float] | None:
    """Of the ratio of two sums, given each subject's terms. None with fewer than two subjects."""
    if len(parts) < 2 or not wholes.any():
        return None
    part, whole = resampled(np.stack([parts, wholes], 1), draws).T
    return np.percentile(part[whole > 0] / whole[whole > 0], [2.5, 97.5]).tolist()


def resampled(totals: Array, draws: int = _DRAWS) -> Array:
    """From a row for each subject, the sum of the rows in each draw."""
    count = len(totals)
    drawn = np.random.default_rng(0).integers(count, size=(draws, count)) + count * np.arange(draws)[:, None]
    return np.bincount(drawn.ravel(), minlength=draws * count).reshape(draws, count) @ totals.astype(float)


def template_match(wave: Array, peaks: Array) -> float:
    """The mean correlation of each pulse, centred on its peak, with the mean pulse."""
    half = round(float(np.median(np.diff(peaks))) / 2) if len(peaks) > 2 else 0
    around = np.arange(-half, half + 1)
    whole = peaks[(peaks >= half) & (peaks <= len(wave) - 1 - half)]
    if not half or len(whole) < 2:
        return np.nan
    pulses = np.interp(whole[:, None] + around, np.arange(len(wave)), wave)
    pulses -= pulses.mean(1, keepdims=True)
    template = pulses.mean(0)
    return float(
        np.mean(pulses @ template / (np.linalg.norm(pulses, axis=1) * np.linalg.norm(template) + 1e-12))
    )


def peaks_of(wave: Array, rate_bpm: float, sample_hz: float) -> Array:
    """In samples, placed between them by a parabola."""
    from scipy.signal import find_peaks

    peaks = find_peaks(wave, 0, distance=max(1, 0.6 * sample_hz * 60 / rate_bpm))[0]
    before, top, after = (wave[peaks + step] for step in (-1, 0, 1))
    return peaks + 0.5 * (before - after) / (before - 2 * top + after - 1e-12)


def variability(beats_s: Array) -> Scores:
    """SDNN and RMSSD in ms, LF and HF in ms². Intervals that span a gap or a missed beat are left out."""
    from scipy.signal import lombscargle

    scores: Scores = dict.fromkeys(("sdnn_ms", "rmssd_ms", "lf_ms2", "hf_ms2"))
    lengths = 1000 * np.diff(beats_s)
    if len(lengths) < 10:
        return scores
    normal = np.abs(lengths / np.median(lengths) - 1) < 0.4
    steps = mean(np.diff(lengths)[normal[1:] & normal[:-1]] ** 2)
    time_s, lengths = beats_s[1:][normal], lengths[normal]
    if len(lengths) < 10:
        return scores
    scores.update(sdnn_ms=float(lengths.std(ddof=1)), rmssd_ms=steps and steps**0.5)
    hertz = np.arange(LF_HZ[0], HF_HZ[1], 0.002)
    densities = []
    for part in np.unique((time_s - time_s[0]) // 120):  # The mean of two-minute spectra.
        inside = (time_s - time_s[0]) // 120 == part
        if lengths[inside].sum() >= 25_000:  # One cycle of the lowest frequency.
            power = lombscargle(time_s[inside], lengths[inside] - lengths[inside].mean(), 2 * np.pi * hertz)
            densities.append(2 * power * lengths[inside].mean() / 1000)
    if densities:
        density = np.mean(densities, axis=0) * 0.002
        scores.update(
            lf_ms2=float(density[hertz < LF_HZ[1]].sum()), hf_ms2=float(density[hertz >= HF_HZ[0]].sum())
        )
    return scores
