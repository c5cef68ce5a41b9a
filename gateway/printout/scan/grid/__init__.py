"""The ECG grid: `pitch` finds it, `lattice` follows it, and `straighten` and `scale` use it."""
