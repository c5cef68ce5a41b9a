"""Sizes far above any real ECG. A reader refuses input past them before it does the work.

All were chosen by judgement, to bound time and memory.
"""

FILE_BYTES = 256 * 2**20
DECOMPRESSED_BYTES = 512 * 2**20
PAGES = 100
PIXELS_PER_PAGE = 120_000_000
PATH_POINTS = 5_000_000
XML_DEPTH = 100
SAMPLES = 50_000_000
"""Over all leads, gaps included."""
