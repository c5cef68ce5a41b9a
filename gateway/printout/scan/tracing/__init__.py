"""From ink to each lead's curve, with the two networks."""
