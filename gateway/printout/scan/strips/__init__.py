"""Joins the scanned pieces of a long strip."""
