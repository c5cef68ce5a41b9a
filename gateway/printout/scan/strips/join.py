"""Joins a long strip that was scanned in pieces: at coloured pen marks, or where the pieces overlap."""

from collections.abc import Sequence
from dataclasses import fields, replace
from itertools import accumulate, pairwise

import numpy as np

from gateway.ecg import limits
from gateway.ecg.errors import RefusedError
from gateway.ecg.options import ReadOptions, SourceFile
from gateway.ecg.reading import Check, Reading
from gateway.ecg.units import MM_PER_INCH
from gateway.printout.scan.grid.straighten import FlatSheet
from gateway.printout.scan.page_analysis import PageAnalysis
from gateway.printout.scan.reader import analyse_pages, read_analysed
from gateway.printout.scan.strips.seams import Seam, find_seam
from gateway.printout.scan.tracing.ink import PX_PER_MM
from gateway.printout.scan.tracing.tracks import Track


def read_pieces(files: Sequence[SourceFile], options: ReadOptions) -> Reading:
    """`files` are in the strip's order. Each page of a file is a piece."""
    pieces = _analyse_pieces(files, options)
    seams = [find_seam(before, after) for before, after in pairwise(pieces)]
    reading = read_analysed([_joined(pieces, seams)], options)
    checks = [
        Check("join", seam.doubt is None, f"Pieces {number} and {number + 1} {seam.doubt or seam.how}.")
        for number, seam in enumerate(seams, 1)
    ]
    return replace(reading, checks=(*checks, *reading.checks))


def _analyse_pieces(files: Sequence[SourceFile], options: ReadOptions) -> list[PageAnalysis]:
    pieces: list[PageAnalysis] = []
    for file in files:
        try:
            pages = analyse_pages(file, options)
        except RefusedError as error:
            raise RefusedError(f"Piece {len(pieces) + 1}: {error}") from error
        for page in pages:
            if page is None:
                raise RefusedError(f"Piece {len(pieces) + 1}: No ECG traces were found in the picture.")
            pieces.append(page)
        if len(pieces) > limits.PAGES:
            raise RefusedError(f"There are more than {limits.PAGES} pieces.")
        if not pieces[0].sheet.has_grid:  # One scanner made them all, so one guess at the scale must serve.
            options = replace(options, dpi=pieces[0].sheet.source_px_per_mm * MM_PER_INCH)
    for number, piece in enumerate(pieces, 1):
        if len(piece.tracks) != len(pieces[0].tracks) or piece.sheet.has_grid != pieces[0].sheet.has_grid:
            raise RefusedError(f"Piece {number} has another grid or number of traces than piece 1.")
    return pieces


def _joined(pieces: list[PageAnalysis], seams: list[Seam]) -> PageAnalysis:
    """One long page: each piece from the seam before it to the seam after it, moved up or down to fit."""
    firsts = [0, *(seam.first for seam in seams)]
    stops = [*(seam.stop for seam in seams), pieces[-1].sheet.inside.shape[1]]
    if any(stop <= first for first, stop in zip(firsts, stops, strict=True)):
        raise RefusedError("A piece adds nothing to its neighbours: it may be there twice, or out of order.")
    parts = [slice(first, stop) for first, stop in zip(firsts, stops, strict=True)]
    drops = np.cumsum([0, *(seam.drop for seam in seams)])
    drops -= drops.min()
    lefts = [0, *accumulate(part.stop - part.start for part in parts)][:-1]
    pulses, words = [], []
    for piece, part, left, drop in zip(pieces, parts, lefts, drops.tolist(), strict=True):
        x, y = (left - part.start) / PX_PER_MM, drop / PX_PER_MM
        start, end = part.start / PX_PER_MM, part.stop / PX_PER_MM
        pulses += [
            replace(p, left=p.left + x, baseline=p.baseline + y)
            for p in piece.pulses
            if start <= p.left < end
        ]
        words += [
            replace(word, left=word.left + x, right=word.right + x, top=word.top + y, bottom=word.bottom + y)
            for word in piece.words
            if start <= word.left < end
        ]
    rows = range(len(pieces[0].tracks))
    return replace(
        pieces[0],
        sheet=_pasted([piece.sheet for piece in pieces], parts, np.rint(drops).astype(int).tolist()),
        tracks=[_spliced([piece.tracks[row] for piece in pieces], parts, drops.tolist()) for row in rows],
        error_features=[
            np.hstack([p.error_features[row][:, part] for p, part in zip(pieces, parts, strict=True)])
            for row in rows
        ],
        column_spacing=None,
        scale=next((piece.scale for piece in pieces if piece.scale.doubt), pieces[0].scale),
        undistorted=all(piece.undistorted for piece in pieces),
        pulses=pulses,
        words=words,
        # A piece that is the wrong way up does not match its neighbours.
        upright=any(piece.upright for piece in pieces)
        and (all(p.upright for p in pieces) or all(s.matched for s in seams)),
    )


def _pasted(sheets: list[FlatSheet], parts: list[slice], drops: list[int]) -> FlatSheet:
    height = max(len(sheet.inside) + drop for sheet, drop in zip(sheets, drops, strict=True))
    layers = {}
    for name, blank in (("pixels", 255), ("inside", False), ("loose", False)):
        own = [getattr(sheet, name)[:, part] for sheet, part in zip(sheets, parts, strict=True)]
        margins = [
            [(drop, height - drop - len(one))] + [(0, 0)] * (one.ndim - 1)
            for one, drop in zip(own, drops, strict=True)
        ]
        layers[name] = np.hstack(
            [np.pad(one, margin, constant_values=blank) for one, margin in zip(own, margins, strict=True)]
        )
    return FlatSheet(
        layers["pixels"], layers["inside"], layers["loose"], sheets[0].has_grid, sheets[0].source_px_per_mm
    )


def _spliced(tracks: list[Track], parts: list[slice], drops: list[float]) -> Track:
    moved = [replace(track, height=track.height + drop) for track, drop in zip(tracks, drops, strict=True)]
    columns = {
        field.name: np.concatenate(
            [getattr(track, field.name)[part] for track, part in zip(moved, parts, strict=True)]
        )
        for field in fields(Track)
        if field.name != "level"
    }
    return Track(float(np.nanmedian(columns["height"])), **columns)
