from dataclasses import replace
from functools import cache

import cv2
import numpy as np
import pytest
from PIL import Image

from gateway.convert import read
from gateway.printout.scan.grid import fitting
from gateway.printout.scan.grid.bare_grid import bare_grid
from gateway.printout.scan.grid.lattice import centres
from gateway.printout.scan.grid.pitch import find_seed, ruling
from gateway.printout.scan.grid.raster import find_sawtooth, grid_jitter
from gateway.printout.scan.grid.straighten import by_grid
from gateway.printout.scan.layout.extents import without_edges
from gateway.printout.scan.tracing.tracks import Track
from simulation import handling, wear
from simulation.scoring import snr
from tests.support.needs import corpus
from tests.support.scans import DPI_200, encoded, failed, usual_page


@cache
def folded_photo():
    random = np.random.default_rng(3)
    sheet, pixels = usual_page()
    points = handling.folded(random, (round(sheet.width), round(sheet.height)), folds=3, creases=20)
    return wear.to_bytes(handling.photographed(random, pixels / np.float32(255), points, 7, (2600, 2000)))


def lines_and_lattice(pixels):
    seed = find_seed(ruling(pixels))
    lines = bare_grid(pixels, seed)
    return lines, fitting.follow_grid(lines, seed)


def test_folded_and_crumpled_sheet_on_a_table_is_read():
    reading = read(encoded(folded_photo(), "JPEG", quality=85))
    assert reading.ecg.provenance.layout == "3x4+1"
    assert "straightening" not in failed(reading)
    assert snr(usual_page()[0].truth, reading.ecg) > 17


def test_dark_table_is_cut_away_and_the_header_beyond_the_grid_is_kept():
    sheet, pixels = usual_page()
    flat = by_grid(cv2.copyMakeBorder(pixels, 200, 200, 300, 300, cv2.BORDER_CONSTANT, value=(120, 80, 50)))
    assert np.array(flat.inside.shape) / 8 == pytest.approx((sheet.height, sheet.width), abs=10)
    assert flat.pixels[~flat.inside].min() > 150
    assert flat.pixels[: 30 * 8].min() < 60


def test_white_header_above_a_tinted_grid_is_not_background():
    pixels = usual_page()[1].copy()
    pixels[round(35 * DPI_200) :, :, 1:] //= 2
    flat = by_grid(pixels)
    assert flat.inside.shape[0] > len(pixels)
    assert flat.inside[40:200, 40:-40].all()


@pytest.mark.parametrize("jump", [0.4, -0.7, 1.0])
def test_lines_beyond_a_feeders_jump_keep_their_count(jump):
    _, lattice = lines_and_lattice(handling.fed(usual_page()[1], DPI_200, [(151, jump)]))
    across = lattice.sampling(4).reshape(len(lattice.ruled), 4, -1, 4, 2)[20, :, :, :, 0].mean(axis=(0, 2))
    off = across / DPI_200 - 5 * np.arange(len(across))
    before, after = (off[np.abs(across / DPI_200 - place) < 40] for place in (100, 205))
    assert before.mean() - after.mean() == pytest.approx(jump, abs=0.05)
    assert max(np.ptp(before), np.ptp(after)) < 0.1
    assert not lattice.misplaced.any()


def test_grid_that_remains_out_of_place_is_found():
    lines, lattice = lines_and_lattice(usual_page()[1])
    bend = lattice.bend.copy()
    bend[:, 45:, 0] += 0.2  # One millimetre, so that the fine lines still fit.
    slipped = replace(lattice, bend=bend)
    misplaced = fitting.find_misplaced(lines, slipped)
    assert misplaced[10:30, 46:52].all()
    assert not misplaced[:, :42].any()


def test_page_whose_halves_do_not_meet_is_held():
    pixels = usual_page()[1].copy()
    ramp = np.linspace(0, 5 * DPI_200, 700, dtype=np.float32)
    x, y = np.meshgrid(*(np.arange(side, dtype=np.float32) for side in pixels.shape[1::-1]))
    x[950:, 500:1200] += ramp
    x[950:, 1200:] += ramp[-1]
    torn = cv2.remap(pixels, x, y, cv2.INTER_LINEAR, borderMode=cv2.BORDER_REPLICATE)
    assert "straightening" in failed(read(encoded(torn)))


def test_lines_drawn_on_whole_pixels_are_told_from_a_feeders_unevenness():
    exact = 39.37 * np.arange(50) + 0.3
    snapped, weights = (np.rint(exact) - exact) / 39.37, np.ones((30, 50))
    assert find_sawtooth(snapped * weights, weights).jitter == pytest.approx(snapped, abs=0.003)
    uneven = np.random.default_rng(0).normal(0, 0.01, 50)
    assert find_sawtooth(uneven * weights, weights) is None


def test_jitter_under_a_feeders_unevenness_is_known_from_the_lines_across_the_feed():
    exact = 39.37 * np.arange(50) + 0.3
    snapped, weights = (np.rint(exact) - exact) / 39.37, np.ones((50, 50, 2))
    fed = snapped + np.random.default_rng(0).normal(0, 0.0145, 50)
    places = np.dstack(np.broadcast_arrays(fed, snapped[:, None]))
    assert find_sawtooth(places[..., 0], weights[..., 0]) is None
    assert np.std(grid_jitter(places, weights)[0, :, 0] - snapped) < 0.7 * np.std(snapped)


def test_edge_in_the_margin_is_no_row_but_a_lead_there_is():
    def track(level, waves):
        zeros = np.zeros(2000)
        return Track(level, level + waves, zeros + 1, np.zeros((2000, 3)), zeros, zeros > 0)

    columns = np.arange(2000)
    beats, steps = -60.0 * (columns % 170 < 8), 20.0 * (columns % 700 < 300)
    edge, on_grid, beyond = track(30, steps), track(300, beats), track(560, beats)
    margin = np.ones((600, 2000), bool)
    margin[100:450] = False
    assert without_edges([edge, on_grid, beyond], [], margin) == [on_grid, beyond]


def test_blocks_of_jpeg_do_not_bend_a_drawn_page():
    """Its dotted grid has even cells of 39.7 pixels, and the blocks repeat after 40."""
    pixels = np.asarray(Image.open(corpus("picture/khan_MI27.jpg")))
    _, lattice = lines_and_lattice(pixels)
    across = lattice.pixels(centres(*lattice.ruled.shape) + lattice.bend)[25, :, 0]
    assert np.diff(across) == pytest.approx(39.7, abs=0.1)
