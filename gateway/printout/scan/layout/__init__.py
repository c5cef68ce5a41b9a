"""Which way up a page is, and where its rows, columns and calibration pulses lie."""
