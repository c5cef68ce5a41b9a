import io
from dataclasses import replace

import numpy as np
import pytest
from PIL import Image

from gateway.convert import write
from gateway.ecg.reading import Check, PageView, Reading
from gateway.ecg.record import Ecg
from gateway.ecg.synthetic import synthetic_ecg
from gateway.ecg.trace import Trace


def picture(record):
    image = Image.open(io.BytesIO(write(record, "preview")))
    return image, np.asarray(image).astype(int)


def blue(pixels):
    return pixels[..., 2] - pixels[..., 0] > 90


def orange(pixels):
    return (pixels[..., 0] - pixels[..., 2] > 90) & (pixels[..., 0] > 200)


def test_all_pages_with_their_traces_and_doubts():
    def page(lead):
        points = np.array([[100, 200], [500, 200], [np.nan, np.nan], [700, 200], [1100, 200.0]])
        return PageView(np.full((400, 1200, 3), 255, np.uint8), [(lead, points)])

    doubt = Check("flat-leads", False, "Lead V1 is a flat line, 王.", ("V1",))
    _, pixels = picture(Reading(synthetic_ecg(), (doubt,), lambda: [page("I"), page("V1")]))
    first, second = pixels[-812:-412], pixels[-400:]
    assert blue(first[200, 101:500]).all() and not orange(first).any()
    assert orange(second[200, 701:1100]).all() and not blue(second).any()
    assert (first[:, 510:690] == 255).all()


def test_a_digital_record_is_drawn_true_to_scale():
    samples = np.zeros(5000)
    samples[1000:1500] = 2000
    image, pixels = picture(Ecg((Trace("II", samples, 500),)))
    per_mm = image.info["dpi"][0] / 25.4
    top_row = np.flatnonzero(blue(pixels).any(axis=1))[0]
    assert blue(pixels).sum(axis=1).argmax() - top_row == pytest.approx(20 * per_mm, abs=2)
    assert blue(pixels[top_row : top_row + 2]).any(axis=0).sum() == pytest.approx(25 * per_mm, abs=3)


def test_a_long_or_odd_record_gives_a_picture_of_bounded_size():
    ecg = synthetic_ecg(seconds=120, rate=100)
    huge = replace(ecg.traces[0], lead="Ω", samples=ecg.traces[0].samples * 1e9)
    absent = replace(ecg.traces[0], lead="X", samples=np.full(10, np.nan))
    image, _ = picture(replace(ecg, traces=(*ecg.traces, huge, absent)))
    assert image.width * image.height < 30_000_000
