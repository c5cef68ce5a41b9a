"""How far a traced lead, and each of its waves, can be trusted."""
