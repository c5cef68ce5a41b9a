"""Finds the ECG grid in a picture, straightens the picture by it, and takes the scale from it."""
