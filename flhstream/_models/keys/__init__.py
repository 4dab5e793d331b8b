"""A model for each key, and what keys learn from each other."""
