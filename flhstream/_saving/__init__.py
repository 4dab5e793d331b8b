"""Saved state: the container, its named parts, loading, and the older formats."""
