"""Contact sheets, on which labels are checked. They show infants, so they stay beside the pictures."""

from collections.abc import Iterable
from pathlib import Path

import cv2
import numpy as np

from engines.data.pictures import read_pictures

_TILE_PX, _COLUMNS, _ROWS = 128, 14, 10
_LABEL_COLOURS = ((0, 255, 0), (255, 0, 0))


def write_sheets(folder: Path, sources: Iterable[str]) -> None:
    (folder / "sheets").mkdir(exist_ok=True)
    for source in sources:
        pictures = read_pictures(folder / source)
        for start in range(0, len(pictures), _COLUMNS * _ROWS):
            sheet = np.zeros((_ROWS * _TILE_PX, _COLUMNS * _TILE_PX, 3), np.uint8)
            for at, picture in enumerate(pictures[start : start + _COLUMNS * _ROWS]):
                tile, scale = (
                    cv2.resize(picture.pixels, (_TILE_PX, _TILE_PX)),
                    _TILE_PX / np.array(picture.pixels.shape[1::-1]),
                )
                for shape in picture.shapes:
                    cv2.polylines(
                        tile,
                        [(shape.outline * scale).astype(np.int32)],
                        True,
                        _LABEL_COLOURS[shape.label % 2],
                        2,
                    )
                cv2.putText(tile, picture.name, (2, 14), cv2.FONT_HERSHEY_SIMPLEX, 0.5, (0, 0, 160), 2)
                top, left = (_TILE_PX * each for each in divmod(at, _COLUMNS))
                sheet[top : top + _TILE_PX, left : left + _TILE_PX] = tile
            cv2.imwrite(str(folder / "sheets" / f"{source}-{start:04d}.png"), sheet[..., ::-1])
