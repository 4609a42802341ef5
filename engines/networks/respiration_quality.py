"""The quality model of respiration."""

import torch
from torch import Tensor, nn

from edge.vitals.respiration.features import RespirationFeatures
from edge.vitals.respiration.quality import HISTORY_S, QUALITY_OUTPUTS


class RespirationQuality(nn.Module):
    """A small perceptron, over each feature now and its means over four spans of the past."""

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
        """From `[batch, seconds, features]`."""
        return self.judge((self.spans @ self.describe((history / 4).tanh() * 4)).flatten(1))
