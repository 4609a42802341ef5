import cv2
import numpy as np
import pytest

from edge import Frame
from edge.pictures.box import Box
from edge.scene.motion.fine_flow import FineFlow
from edge.scene.motion.optical_flow import block_moments
from edge.scene.sampling.grid import Grid

PLACE = Box(8, 8, 16, 16)


def drifting(grain_px, side=360, px_per_s=1.0):
    cloth = cv2.GaussianBlur(np.random.default_rng(0).normal(size=(side, side)), (0, 0), grain_px)
    cloth = (128 + 25 * cloth / cloth.std()).astype(np.float32)
    for at in range(21):
        moved = cv2.warpAffine(
            cloth, np.float32([[1, 0, px_per_s * at / 20], [0, 1, 0]]), (side, side), flags=cv2.INTER_CUBIC
        )
        yield Frame(cv2.convertScaleAbs(moved), at / 20, "mono")


def coarse_and_refined(frames, max_cells, place=PLACE):
    frames = list(frames)
    grid = Grid(frames[0], max_cells=max_cells)
    flow = FineFlow(grid)
    for each in frames:
        flow.add(each.time_s, each)
        flow.set_region(place)
        flow.sample(each.time_s)
    coarse = block_moments(np.array([grid.reduce(each).transpose(2, 0, 1) for each in frames]))
    return grid, coarse, flow.refined(coarse)


@pytest.mark.parametrize("max_cells", [1296, 1600], ids=["even cells", "odd cells"])
def test_shifts_stay_in_the_grids_cells(max_cells):
    grid, _, refined = coarse_and_refined(drifting(6), max_cells)
    xx, _, _, xt = refined[:4, :, 2:6, 2:6].mean((2, 3))
    assert -(xt / xx).sum() * grid.cell == pytest.approx(1, rel=0.25)


def test_fine_detail_counts_around_the_infant_and_nothing_else_changes():
    _, coarse, refined = coarse_and_refined(drifting(2), 1296)
    assert refined[0, :, 2:6, 2:6].mean() > 5 * coarse[0, :, 2:6, 2:6].mean()
    assert (refined[5:] == coarse[5:]).all() and (refined[..., 7:] == coarse[..., 7:]).all()


@pytest.mark.parametrize(
    ("max_cells", "place"), [(5200, PLACE), (1296, None)], ids=["small cells", "no place"]
)
def test_it_can_leave_the_grids_flow_as_it_is(max_cells, place):
    _, coarse, refined = coarse_and_refined(drifting(2), max_cells, place)
    assert refined is coarse


@pytest.mark.parametrize("place", [Box(0, 0, 36, 36), Box(33, 33, 3, 3), Box(0, 17, 3, 3)])
def test_a_place_at_the_edge_is_measured(place):
    _, coarse, refined = coarse_and_refined(drifting(2), 1296, place)
    assert np.isfinite(refined).all() and (refined != coarse).any()
