"""The public models, and what they share."""
