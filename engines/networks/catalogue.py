"""Every network by name: how it is built, what it takes, and the recipe that made the shipped one."""

from collections.abc import Callable
from dataclasses import dataclass

from torch import nn

from edge.signals.window import SAMPLES
from edge.vitals.heart import status
from edge.vitals.heart.methods import pulsemap
from edge.vitals.heart.rate.filters import STRETCH
from edge.vitals.respiration import quality, waveform
from engines.networks.attention import DeepPhys, MttsCan
from engines.networks.cellnet import CellNet
from engines.networks.encoder_decoders import PhysNet, Rtrppg
from engines.networks.heart_quality import HeartQuality
from engines.networks.lstm import ManyToMany, ManyToOne
from engines.networks.pulsemap import PulseMap
from engines.networks.rateprobest import RateProbEst
from engines.networks.respiration import RespirationNet
from engines.networks.respiration_quality import RespirationQuality
from engines.networks.yolo import SIDE, Yolo


@dataclass(frozen=True)
class Recipe:
    build: Callable[..., nn.Module]
    input_shape: tuple[int, ...]
    steps: int
    batch: int
    learning_rate: float
    output: str = ""  # For an extractor: "pulse", whose amplitude is its confidence, or "slope".


_PATCHES = (pulsemap.BATCH, 1, pulsemap.PATCH_SAMPLES, pulsemap.PATCH_SIDE, pulsemap.PATCH_SIDE)
RECIPES = {
    "detector": Recipe(Yolo, (1, 3, SIDE, SIDE), 3200, 16, 2e-3),
    "cellnet": Recipe(CellNet, (1, 3, SAMPLES, 8, 8), 20000, 32, 4e-3, "pulse"),
    "cellnet-grey": Recipe(CellNet, (1, 3, SAMPLES, 8, 8), 9000, 32, 2e-3, "pulse"),
    "rateprobest": Recipe(RateProbEst, (1, 1, SAMPLES), 2400, 36, 1.5e-3),
    "rtrppg": Recipe(Rtrppg, (1, 3, SAMPLES, 8, 8), 9000, 16, 3e-3, "pulse"),
    "physnet": Recipe(PhysNet, (1, 3, SAMPLES, 32, 32), 1300, 12, 2e-3, "pulse"),
    "deepphys": Recipe(DeepPhys, (1, 6, SAMPLES, 8, 8), 900, 12, 3e-3, "slope"),
    "mtts-can": Recipe(MttsCan, (1, 6, SAMPLES, 8, 8), 900, 12, 3e-3, "slope"),
    "pulsemap": Recipe(PulseMap, _PATCHES, 3000, 128, 2e-3),
    "lstm-mtm": Recipe(ManyToMany, (1, SAMPLES), 1200, 24, 5e-3),
    "lstm-mto": Recipe(ManyToOne, (SAMPLES, STRETCH), 700, 24, 3e-3),
    "heart-quality": Recipe(HeartQuality, status.INPUT_SHAPE, 24000, 256, 3e-3),
    "respiration": Recipe(RespirationNet, (1, waveform.INPUT.size), 44000, 24, 3e-3),
    "respiration-quality": Recipe(RespirationQuality, quality.INPUT_SHAPE, 30000, 384, 3e-3),
}
