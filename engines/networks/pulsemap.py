"""Bousefsaf's 3-D classifier, scaled down from 25×25 pixels to 4×4 cells and from 32 large kernels."""

from torch import Tensor, nn

from edge.vitals.heart.methods.pulsemap import CLASSES


class PulseMap(nn.Module):
    """Two seconds of green, `[batch, 1, 40, 4, 4]`, in; a logit for each rate and for no pulse out."""

    def __init__(self) -> None:
        super().__init__()
        self.layers = nn.Sequential(
            nn.Conv3d(1, 64, (33, 3, 3)),
            nn.MaxPool3d(2),
            nn.ReLU(),
            nn.Dropout(0.05),
            nn.Flatten(),
            nn.Linear(256, 256),
            nn.ReLU(),
            nn.Dropout(0.05),
            nn.Linear(256, CLASSES),
        )

    def forward(self, patches: Tensor) -> Tensor:
        return self.layers(patches)
