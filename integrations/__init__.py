"""Adapters for River and Apache Beam. Each needs the extra of the same name."""
