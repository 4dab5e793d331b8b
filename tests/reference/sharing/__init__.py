"""What keys learn from each other, in plain NumPy. `group.py` puts the parts together."""
