"""A model's card: its data, command, time, scores and limits."""

from pathlib import Path
from typing import Any

from edge.reporting.table import Rows, markdown

_CLIPS = (
    "Simulated clips of 8×8 cells from `nicu-engines simulate`. Their rhythms are modelled on one preterm infant "
    "of PhysioNet PICS (Gee, Barbieri, Paydarfar and Indic, 2017)."
)
_PICTURES = (
    '"Infant Detection" (Roboflow Universe, learning-ai-kyix0; CC BY 4.0 is its uploader\'s claim, and some look like '
    "stock photographs) and "
    '"Synthetic Dataset for Infant Detection" (tay10r)'
)
_H264_CLIPS = (
    f"{_CLIPS} Some are stills from {_PICTURES} with a painted pulse, put through H.264. No real video."
)
_ON_SCENES = (
    f"{_H264_CLIPS} A quarter of its last examples were cut from the scenes of `nicu-engines scenes --heart`."
)
_NO_NICU = (
    "The shipped weights have never seen a NICU, nor been scored on a newborn with a contact reference."
)
_SCALED = "It reads 8×8 cells and is far narrower than the paper's network. "
_WAVES = ("Simulated pulse waves in coloured noise.", "A filter also makes noise look like a pulse.")

# What it is, what the shipped one learned from, and its limits.
_ABOUT = {
    "cellnet": ("Pulse extractor: attention over cells, then 1-D layers.", _ON_SCENES, _NO_NICU),
    "cellnet-grey": (
        "CellNet for pictures without colour: monochrome, infrared and blue light.",
        f"{_ON_SCENES} All were grey.",
        f"Grey video of daylight is not infrared, and no real infrared pulse has been tried. {_NO_NICU}",
    ),
    "rtrppg": (
        "Pulse extractor: RTRPPG's 3-D encoder-decoder (Botina-Monsalve, 2022).",
        _H264_CLIPS,
        _NO_NICU,
    ),
    "physnet": (
        "Pulse extractor: the PhysNet encoder-decoder of the NICU paper (Terbe, 2021).",
        _H264_CLIPS,
        f"It was trained on 8×8 cells, enlarged for the last steps, so it makes no use of finer detail. {_NO_NICU}",
    ),
    "deepphys": (
        "Pulse extractor: DeepPhys, two streams with attention.",
        _H264_CLIPS,
        _SCALED + _NO_NICU,
    ),
    "mtts-can": (
        "Pulse and breathing extractor: MTTS-CAN, with temporal shift.",
        _H264_CLIPS,
        _SCALED + _NO_NICU,
    ),
    "rateprobest": (
        "RateProbEst (Terbe, 2021): a pulse wave in, its rate and scale out.",
        _ON_SCENES,
        _NO_NICU,
    ),
    "pulsemap": (
        "Bousefsaf's 3-D classifier (2019): the rate of a patch, or no pulse.",
        "Synthetic patches, made as his paper describes.",
        "Scaled down to patches of 4×4 cells and 2 s. It reads green alone, so light and movement mislead it.",
    ),
    "lstm-mtm": ("Waveform filter: a many-to-many LSTM (Botina-Monsalve, 2022).", *_WAVES),
    "lstm-mto": ("Waveform filter: a many-to-one LSTM (Botina-Monsalve, 2022).", *_WAVES),
    "heart-quality": (
        "The heart's quality model: from the recent features of CellNet's pulse, the probabilities that its rate is "
        "valid, that the pulse is absent and that it is unreadable, and the interval.",
        "What the whole pipeline made of the simulated scenes of `nicu-engines scenes --heart`: wards, drawn cots and "
        f"close-ups of skin. Their stills are from {_PICTURES}, and NJN (Abdulrazzak, Mohammed and Al-Naji, 2023, "
        "CC BY 4.0). No real video.",
        "Its pulses are painted on, and its carers' arms are drawn. Without colour, a lamp that lights only skin and "
        f"wavers as a heart does cannot be told from one. {_NO_NICU}",
    ),
    "respiration": (
        "Respiration: attention over optical flow, then 1-D layers, for the waveform and its phase. Its quality model, "
        "in the `.quality.onnx` beside it, gives the status, the rate's validity and its interval.",
        "Simulated scenes from `nicu-engines scenes`: drawn infants, and stills that breathe, most of them through "
        f"real video encoders. The stills are from {_PICTURES}, and NJN (Abdulrazzak, Mohammed and Al-Naji, 2023, "
        "CC BY 4.0). No real video.",
        "It sees movement, not air: an obstructive apnoea, in which the chest still strives, passes for breathing. "
        "Its breaths are a warp of a flat picture, and it cannot tell inspiration from expiration. What moves like a "
        f"chest from the first frame, beside one that never does, may be taken for it. {_NO_NICU}",
    ),
    "detector": (
        "A YOLO head for infants and hands, on the first stages of `timm/resnet18.a1_in1k` (Apache-2.0).",
        f"{_PICTURES}; NJN, newborns in a hospital's cots and incubators (Abdulrazzak, Mohammed and Al-Naji, 2023, "
        'CC BY 4.0; `ward-photos` below); "Glove Hand and Bare Hand" (Roboflow Universe, glove-detection-3vldq, CC BY '
        "4.0); bedrooms from Ahmed and Moustafa, House Price Estimation from Visual and Textual Features (2016); and "
        "drawn cots. NJN's boxes, the photographs' outlines and the adults' hands in the generated pictures are "
        "model-labelled, by `nicu-engines label`. Of NJN, every fifth run of 38 pictures is held out; of the others, "
        "one group of look-alike pictures in seven.",
        "No source is held out whole, and all of NJN is from one hospital, so expect less elsewhere. It has seen no "
        "photograph of a hand on an infant, of an empty incubator or in real infrared: those are composites. It takes "
        "a doll for an infant. On pictures from other sources it found 1 of 14 real adults'"
        " hands, and claimed an infant in one empty cot in six.",
    ),
}


def write_card(model: Path, notes: dict[str, Any], weights: int, scores: dict[str, Rows]) -> None:
    what, data, limits = _ABOUT[notes["network"]]
    if notes["data"]:
        data = f"{notes['data']} It started from weights that learned from: {data}"
    facts = [["Weights", f"{weights:,}"]]
    for number, stage in enumerate(notes["stages"]):
        facts.append(["Then" if number else "Command", f"`{stage['command']}`"])
        facts.append(
            ["Training", f"{stage['step']} steps, {stage['seconds'] / 60:.0f} minutes of processor time"]
        )
    parts = [
        f"# {model.stem}",
        f"{what} A research tool, not a medical device.",
        markdown([["", ""], *facts]),
    ]
    parts += ["## Data", data]
    for title, rows in scores.items():
        parts += [f"## {title}", markdown(rows)]
    parts += ["## Limits", f"{limits} The scores are from ONNX Runtime on a processor."]
    model.with_suffix(".md").write_text("\n\n".join(parts) + "\n", encoding="utf-8")
