"""The quality model of respiration."""

import torch
from torch import Tensor, nn

from edge.vitals.respiration.features import RespirationFeatures
from edge.vitals.respiration.quality import HISTORY_S, QUALITY_OUTPUTS


class RespirationQuality(nn.Module):
    """An ensemble, as each member errs differently on rare scenes. A training step updates one member."""

    def __init__(self, members: int = 5) -> None:
        super().__init__()
        self.members = nn.ModuleList(_Member() for _ in range(members))

    def forward(self, history: Tensor) -> Tensor:
        """From `[batch, seconds, features]`."""
        bounded = (history / 4).tanh() * 4
        if self.training:
            return self.members[int(torch.randint(len(self.members), ()))](bounded)
        return torch.stack([each(bounded) for each in self.members]).mean(0)


class _Member(nn.Module):
    """A small MLP, over each feature now and its means over four spans of the past."""

    spans: Tensor

    def __init__(self, width: int = 48) -> None:
        super().__init__()
        count, ages = len(RespirationFeatures._fields), torch.arange(HISTORY_S - 1, -1, -1)
        ranges = ((0, 1), (1, 2), (2, 5), (5, 11), (11, HISTORY_S))
        spans = torch.stack([((ages >= start) & (ages < end)) / (end - start) for start, end in ranges])
        self.register_buffer("spans", spans, persistent=False)
        self.describe = nn.Sequential(nn.Linear(count, 32), nn.ReLU())
        self.judge = nn.Sequential(
            nn.Dropout(0.1),
            nn.Linear(len(ranges) * 32, width),
            nn.ReLU(),
            nn.Linear(width, width),
            nn.ReLU(),
            nn.Linear(width, QUALITY_OUTPUTS),
        )

    def forward(self, history: Tensor) -> Tensor:
        return self.judge((self.spans @ self.describe(history)).flatten(1))
