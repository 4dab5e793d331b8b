"""A key's state in an engine, and what a worker keeps open between rows."""
