"""The choices that shape a measurement."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal

from edge.inference.network import shipped
from edge.pictures.box import Box
from edge.pictures.frame import MIN_SIDE
from edge.reporting.errors import InputError, did_you_mean
from edge.vitals.alarms import AlarmLimits
from edge.vitals.heart import extractor as extractors
from edge.vitals.heart.networks import QUALITY, rate_model
from edge.vitals.heart.rate import filters
from edge.vitals.heart.rate.estimators import ESTIMATORS
from edge.vitals.respiration.quality import quality_model_of

Region = Box | Literal["full", "face"]


@dataclass(frozen=True)
class Options:
    roi: Region | tuple[int, int, int, int] | str | None = None  # None: the detector finds the infant.
    extractor: str = extractors.DEFAULT
    detector: Path | str | None = None
    filter: str = "none"
    rate: str = "rateprobest"
    limits: AlarmLimits = field(default_factory=AlarmLimits)
    respiration: Path | str | None = None  # A fine-tuned respiration network, in place of the shipped one.

    def __post_init__(self) -> None:
        object.__setattr__(self, "extractor", extractors.check_name(str(self.extractor)))
        object.__setattr__(self, "roi", None if self.roi is None else parse_region(self.roi))
        for kind, name, names in (
            ("filter", self.filter, filters.NAMES),
            ("rate estimator", self.rate, ESTIMATORS),
        ):
            if name not in names:
                raise InputError(f"{name} is not a {kind}. {did_you_mean(name, names)}")

    @property
    def detector_model(self) -> Path:
        return Path(self.detector) if self.detector else shipped("detector")

    @property
    def respiration_model(self) -> Path:
        return Path(self.respiration) if self.respiration else shipped("respiration")

    @property
    def models(self) -> list[Path]:
        """Every network that these options may run."""
        extractor = extractors.model_of(self.extractor)
        wanted = [self.detector_model if self.roi is None else None, shipped(extractors.DEFAULT), extractor]
        wanted += [shipped(extractors.GREY) if self.extractor in extractors.NAMES else None]
        wanted += [rate_model(extractor), shipped(QUALITY), filters.model_of(self.filter)]
        wanted += [self.respiration_model, quality_model_of(self.respiration_model)]
        return [model for model in dict.fromkeys(wanted) if model is not None]


def parse_region(written: object) -> Region:
    text = ",".join(map(str, written)) if isinstance(written, tuple | list) else str(written).strip().lower()
    if text in ("full", "face"):
        return "full" if text == "full" else "face"
    try:
        box = Box(*(int(part) for part in text.replace(";", ",").replace(",", " ").split()))
    except (ValueError, TypeError):
        raise InputError(
            f"{text} is not a region. Give X,Y,WIDTH,HEIGHT in whole pixels, or full, or face."
        ) from None
    if min(box.width, box.height) < MIN_SIDE:
        raise InputError(f"The region {text} is too small. Give one of 8×8 pixels or more.")
    return box
