"""The quality model of the heart rate."""

from itertools import pairwise

import torch
from torch import Tensor, nn

from edge.vitals.heart.analyser import FEATURE_NAMES
from edge.vitals.heart.status import Pulse
from edge.vitals.quality import HISTORY_S

_SPANS_S = (0, 1, 2, 4, 7, 12, 18)
_MAX_DEVIATIONS = 3


class HeartQuality(nn.Module):
    """An ensemble of small MLPs, over each feature now and its means over five spans of the past."""

    spans: Tensor

    def __init__(self, members: int = 8) -> None:
        super().__init__()
        self.shift = nn.Parameter(torch.zeros(len(FEATURE_NAMES)), requires_grad=False)
        self.scale = nn.Parameter(torch.ones(len(FEATURE_NAMES)), requires_grad=False)
        self.members = nn.ModuleList(_Member() for _ in range(members))
        ages = torch.arange(HISTORY_S - 1, -1, -1)
        spans = [((ages >= start) & (ages < end)) / (end - start) for start, end in pairwise(_SPANS_S)]
        self.register_buffer("spans", torch.stack(spans), persistent=False)

    def standardise_to(self, features: Tensor) -> None:
        self.shift.copy_(-features.mean(0))
        self.scale.copy_(1 / features.std(0).clamp(min=0.1))

    def standardised(self, history: Tensor) -> Tensor:
        """Soft-clipped z-scores, so that an out-of-distribution value counts as no more than a rare one."""
        return ((history + self.shift) * self.scale / _MAX_DEVIATIONS).tanh() * _MAX_DEVIATIONS

    def forward(self, history: Tensor) -> Tensor:
        """From `[batch, seconds, features]`."""
        spans = self.spans @ self.standardised(history)
        return torch.stack([each(spans) for each in self.members]).mean(0)


class _Member(nn.Module):
    def __init__(self, width: int = 48, described: int = 24) -> None:
        super().__init__()
        self.describe = nn.Sequential(nn.Linear(len(FEATURE_NAMES), described), nn.ELU())
        self.present = nn.Linear(len(FEATURE_NAMES), width)
        self.past = nn.Linear((len(_SPANS_S) - 1) * described, width)
        self.decide = nn.Sequential(
            nn.ELU(), nn.Dropout(0.1), nn.Linear(width, width), nn.ELU(), nn.Linear(width, len(Pulse) + 1)
        )

    def forward(self, spans: Tensor) -> Tensor:
        return self.decide(self.present(spans[:, 0]) + self.past(self.describe(spans).flatten(1)))
