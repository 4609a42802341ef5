import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from edge import Box, Frame, InputError
from edge.scene.sampling.grid import Grid

sides = st.integers(16, 400)


@given(sides, sides, st.sampled_from(["rgb", "bgr"]), st.sampled_from([np.uint8, np.uint16]))
def test_each_cell_is_the_plain_mean_of_its_pixels(width, height, layout, kind):
    pixels = np.random.default_rng(width).integers(
        0, np.iinfo(kind).max, (height, width, 3), kind, endpoint=True
    )
    grid = Grid(frame := Frame(pixels, 0, layout))
    cut = pixels[: grid.rows * grid.cell, : grid.columns * grid.cell, :: 1 if layout == "rgb" else -1]
    means = cut.reshape(grid.rows, grid.cell, grid.columns, grid.cell, 3).mean((1, 3)) / frame.full_scale
    assert np.allclose(grid.reduce(frame), means, atol=1e-5)


@given(st.sampled_from(["rggb", "bggr", "grbg", "gbrg"]), st.integers(0, 9), st.integers(0, 9), sides)
def test_a_mosaic_keeps_its_colours_and_its_twelve_bits(layout, x, y, side):
    levels = {"r": 4095, "g": 2049, "b": 17}
    pixels = np.tile(np.array([levels[each] for each in layout], np.uint16).reshape(2, 2), (210, 210))
    frame = Frame(pixels, 0, layout, 12)
    assert np.allclose(Grid(frame, Box(x, y, side, side)).reduce(frame) * 4095, [4095, 2049, 17], atol=0.01)
    assert frame.picture()[100, 100].tolist() == [255, 128, 1]


@pytest.mark.parametrize(
    ("pixels", "cause"),
    [
        (np.zeros((9, 9, 3)), "uint8"),
        (np.zeros((9, 9), np.uint8), "shape"),
        (np.zeros((8, 9000, 3), np.uint8), "8192"),
    ],
)
def test_a_bad_frame_is_refused(pixels, cause):
    with pytest.raises(InputError, match=cause):
        Frame(pixels, 0)
