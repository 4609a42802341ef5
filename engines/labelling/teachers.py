"""The pretrained models that label pictures. None of their weights reaches a shipped network."""

import cv2
import numpy as np
import torch

from edge.signals.arrays import Array

BOX_TEACHER_MODEL, PATCH_TEACHER_MODEL = "google/owlvit-base-patch32", "facebook/dinov2-small"
QUERIES = ("a photo of a baby", "a photo of a person", "a photo of a human hand")
PATCHES_PER_SIDE = 18


def _batch(pixels: Array, side: int) -> torch.Tensor:
    small = cv2.resize(pixels, (side, side), interpolation=cv2.INTER_AREA) / 255
    return torch.tensor((small - [0.48, 0.457, 0.407]) / 0.25).float().permute(2, 0, 1)[None]


class BoxTeacher:
    """OWL-ViT, at 416 pixels in place of its 768: the pictures have no more, and it takes a third of the time."""

    def __init__(self) -> None:
        from transformers import AutoTokenizer, OwlViTForObjectDetection

        self._model = OwlViTForObjectDetection.from_pretrained(BOX_TEACHER_MODEL).eval()
        words = AutoTokenizer.from_pretrained(BOX_TEACHER_MODEL)(
            list(QUERIES), padding=True, return_tensors="pt"
        )
        with torch.no_grad():
            text = self._model.owlvit.text_model(words["input_ids"], words["attention_mask"])
            self._queries = self._model.owlvit.text_projection(text.pooler_output)[None]

    @torch.no_grad()
    def __call__(self, pixels: Array) -> Array:
        """A row for each candidate: centre and size from 0 to 1, then its score for each of QUERIES."""
        grid = self._model.image_embedder(_batch(pixels, 416), interpolate_pos_encoding=True)[0]
        features = grid.flatten(1, 2)
        boxes = self._model.box_predictor(features, grid, interpolate_pos_encoding=True)
        scores = self._model.class_predictor(features, self._queries)[0].sigmoid()
        return torch.cat([boxes[0], scores[0]], 1).numpy()


class PatchTeacher:
    """DINOv2's patch embeddings, in which a body differs from its bedding whatever their colours."""

    def __init__(self) -> None:
        from transformers import AutoModel

        self._model = AutoModel.from_pretrained(PATCH_TEACHER_MODEL).eval()

    @torch.no_grad()
    def __call__(self, pixels: Array) -> Array:
        features = self._model(_batch(pixels, 14 * PATCHES_PER_SIDE)).last_hidden_state[0, 1:]
        return features.reshape(PATCHES_PER_SIDE, PATCHES_PER_SIDE, -1).numpy().astype(np.float16)
