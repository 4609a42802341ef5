"""The LSTM deep filter (Botina-Monsalve 2022): three layers of 125 units, then a linear one."""

from torch import Tensor, nn


class ManyToMany(nn.Module):
    """A noisy wave `[batch, time]` in, the clean wave out."""

    def __init__(self) -> None:
        super().__init__()
        self.lstm = nn.LSTM(1, 125, 3, batch_first=True, dropout=0.02)
        self.out = nn.Linear(125, 1)

    def forward(self, waves: Tensor) -> Tensor:
        return self.out(self.lstm(waves[..., None])[0])[..., 0]


class ManyToOne(ManyToMany):
    """A stretch of noisy wave in, the clean value of its last sample out."""

    def forward(self, waves: Tensor) -> Tensor:
        return self.out(self.lstm(waves[..., None])[0][:, -1])
