"""A feeder's jump is undone where it happened, or the page is held."""

from dataclasses import replace

import cv2
import numpy as np
import pytest

from gateway.printout.scan.grid.straighten import by_grid
from simulation import handling
from simulation.paint import Ruling
from simulation.sheet import Sheet
from tests.support.scans import DPI_200, RED_GRID, picture

WIDTH, HEIGHT, PLACE = 160, 120, 81.3
MARKS = PLACE + np.arange(-5, 8, 1.3)
LEVELS = 15 + 9 * np.arange(len(MARKS))


def scanned(jump, look=RED_GRID):
    """Short upright strokes at known places around the jump, on paper that lay askew."""
    strokes = [np.array([(x, y - 2), (x, y + 2)]) for x, y in zip(MARKS, LEVELS, strict=True)]
    pixels = picture(Sheet(WIDTH, HEIGHT, (0, 0, WIDTH, HEIGHT), strokes), look)
    turn = cv2.getRotationMatrix2D((PLACE * DPI_200, HEIGHT / 2 * DPI_200), 1, 1)
    pixels = cv2.warpAffine(pixels, turn, pixels.shape[1::-1], borderValue=(255, 255, 255))
    return handling.fed(pixels, DPI_200, [(PLACE, jump)])


def milliseconds_off(pixels):
    darkness = (150.0 - pixels.max(axis=2)).clip(0)
    _, parts = cv2.connectedComponents(cv2.dilate((darkness > 0).astype(np.uint8), np.ones((9, 9))))
    y, x = np.nonzero(darkness)
    places = np.bincount(parts[y, x], x * darkness[y, x])[1:] / np.bincount(parts[y, x], darkness[y, x])[1:]
    off = (places / 8 - MARKS) * 40
    return np.abs(off - np.median(off)).max()


@pytest.mark.parametrize("jump", [0.5, -0.7, 1.0])
def test_strokes_within_the_jumps_cell_keep_their_time(jump):
    sheet = by_grid(scanned(jump))
    assert milliseconds_off(sheet.pixels) < 5
    assert not sheet.loose[100:-100, 100:-100].any()


def test_jump_is_undone_on_a_page_that_was_fed_sideways():
    sheet = by_grid(np.ascontiguousarray(np.rot90(scanned(0.8))))
    assert milliseconds_off(sheet.turned(1).pixels) < 5


@pytest.mark.parametrize(("jump", "bold"), [(0.7, 0.85), (-0.6, 0.75), (1.0, 0.8)])
def test_jump_is_not_taken_a_millimetre_wrong_where_the_bold_lines_are_hardly_bolder(jump, bold):
    look = replace(RED_GRID, fine=Ruling(0.2, 0.6), bold=Ruling(0.2, bold))
    assert milliseconds_off(by_grid(scanned(jump, look)).pixels) < 10


def test_jump_that_no_fine_lines_place_is_in_doubt():
    sheet = by_grid(scanned(-1.0, replace(RED_GRID, fine=Ruling(0.1, 0))))
    loose = np.flatnonzero(sheet.loose[len(sheet.loose) // 2, 100:-100]) + 100
    assert loose.min() / 8 < PLACE + 5 < loose.max() / 8 + 10
    assert np.ptp(loose) / 8 < 20
