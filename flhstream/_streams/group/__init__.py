"""A job's second step, in which the keys of a group learn from each other."""
