"""The seasons, the clock, gaps and the features' effects in plain NumPy."""
