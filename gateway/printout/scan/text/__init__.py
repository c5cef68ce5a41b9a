"""The printed text of a scan: OCR, lead labels, and pictures of the text."""
