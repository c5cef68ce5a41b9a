"""Whose ECG it is: the rules for holding it, the lookup, patient matching and corrections."""
