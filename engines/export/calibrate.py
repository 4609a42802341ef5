"""Calibration: fitting a rate's risk of gross error, and its prediction interval, on clips with known rates."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import torch
from torch import nn
from tqdm import tqdm

from edge.inference.network import Network
from edge.signals.arrays import Array
from edge.signals.window import SAMPLE_HZ, SAMPLES
from edge.simulator.cells import CLIP_SAMPLES
from edge.vitals.heart.extractor import Extractor
from edge.vitals.heart.rate.calibration import Calibration
from edge.vitals.heart.rate.estimate import Estimator
from edge.vitals.heart.rate.evidence import FIRST_FIELDS, PulseEvidence
from edge.vitals.heart.roi.patch import blended
from engines.data.clips import ClipPool

Run = Sequence[tuple[Sequence[Array], float]]
"""Windows a second apart, each as its region and any parts of that, with its true rate: 0 without a pulse."""

_GROSS_ERROR_BPM = 9
_NO_PULSE_LOSS_WEIGHT = 4
"""A rate where there is no heart is the worst mistake that the monitor can make."""
_MAX_SCORED_RISK = 0.05
_HIDDEN_UNITS = 20
_PRIOR_PENALTY = 300
"""The L2 penalty towards the initial weights, when a calibration is fine-tuned. With less, it overfits."""


@dataclass(frozen=True)
class Trials:
    evidence: Array
    error_bpm: Array  # Infinite without a pulse.

    def scores(self, calibration: Calibration) -> dict[str, str]:
        risk, half_width = calibration(self.evidence)
        has_pulse = np.isfinite(self.error_bpm)
        accepted = risk < _MAX_SCORED_RISK
        kept = has_pulse & accepted
        if not kept.any():
            return {"Windows with a pulse at a risk under 5%": "0%"}
        return {
            "Windows with a pulse at a risk under 5%": f"{kept.sum() / has_pulse.sum():.0%}",
            "Their mean error": f"{self.error_bpm[kept].mean():.2f} bpm",
            "Their 95% interval holds": f"{np.mean(self.error_bpm[kept] <= half_width[kept]):.1%}",
            "Windows with no pulse at that risk": f"{np.sum(accepted[~has_pulse])} of {np.sum(~has_pulse)}",
        }


def simulated_runs(pool: ClipPool, windows: int, set_aside: bool) -> Iterator[Run]:
    rng = np.random.default_rng(0)
    while windows > 0:
        views = pool.views(rng, set_aside)
        parts = [slice(start, start + SAMPLES) for start in range(0, CLIP_SAMPLES - SAMPLES + 1, SAMPLE_HZ)]
        windows -= len(parts)
        rates_bpm = [60 * SAMPLE_HZ * float(np.ptp(views[0].beats[at])) / (SAMPLES - 1) for at in parts]
        yield [([view.cells[at] for view in views], rate) for at, rate in zip(parts, rates_bpm, strict=True)]


def collect_trials(
    runs: Iterable[Run], extractors: Sequence[Extractor], rateprobest: Network, blends: bool
) -> Trials:
    """The extractors take the runs in turn. With `blends`, sub-regions' waves are blended in, as in the monitor."""
    evidence, errors = [], []
    for number, run in enumerate(tqdm(runs, "calibrate", unit="clip", disable=None)):
        extract, estimator = _on_coarse_cells(extractors[number % len(extractors)]), Estimator(rateprobest)
        for (cells, *parts), true_bpm in run:
            estimate = estimator(blended(extract(cells), map(extract, parts if blends else ())), cells)
            evidence.append(estimate.evidence.scaled())
            errors.append(abs(estimate.rate_bpm - true_bpm) if true_bpm else np.inf)
    return Trials(np.array(evidence), np.array(errors))


def fit_calibration(
    trials: Trials, start: Calibration | None = None, fields: tuple[str, ...] = FIRST_FIELDS
) -> Calibration:
    """Log loss for the risk, and quantile (pinball) loss for the 95% interval's half-width."""
    torch.manual_seed(0)
    fields = start.fields if start else fields
    read = trials.evidence[:, [PulseEvidence._fields.index(each) for each in fields]]
    evidence, error = torch.tensor(read), torch.tensor(trials.error_bpm, dtype=torch.float32)
    hidden = (
        torch.tensor(start.hidden).float()
        if start
        else 0.2 * torch.randn(evidence.shape[1] + 1, _HIDDEN_UNITS)
    )
    output = torch.tensor(start.output).float() if start else torch.zeros(_HIDDEN_UNITS + 1, 2)
    prior = [each.clone() if start else torch.zeros_like(each) for each in (hidden, output)]
    optimiser = torch.optim.Adam([hidden.requires_grad_(), output.requires_grad_()], 0.01)
    has_pulse, wrong = torch.isfinite(error), (error > _GROSS_ERROR_BPM).float()
    weight, log_error = torch.where(has_pulse, 1.0, _NO_PULSE_LOSS_WEIGHT), error.clamp(0.05, 40).log()
    for _ in range(900):
        logit, log_half_width = (torch.tanh(evidence @ hidden[:-1] + hidden[-1]) @ output[:-1] + output[-1]).T
        residual = log_error - log_half_width
        reported = has_pulse * (torch.sigmoid(-logit.detach()) ** 8 + 0.01)
        loss = nn.functional.binary_cross_entropy_with_logits(logit, wrong, weight)
        loss = loss + 2 * (reported * torch.maximum(0.96 * residual, -0.04 * residual)).mean()
        penalty = sum(
            (now[:-1] - was[:-1]).square().sum() for now, was in zip((hidden, output), prior, strict=True)
        )
        optimiser.zero_grad()
        (loss + (_PRIOR_PENALTY if start else 1.5) * penalty / len(error)).backward()
        optimiser.step()
    return Calibration(hidden.detach().numpy().astype(float), output.detach().numpy().astype(float), fields)


def _on_coarse_cells(extractor: Extractor) -> Callable[[Array], Array]:
    def extract(cells: Array) -> Array:
        at = np.arange(extractor.side) * cells.shape[1] // extractor.side
        return extractor.extract(cells if extractor.side == cells.shape[1] else cells[:, at][:, :, at])

    return extract
