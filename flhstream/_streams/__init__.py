"""One key's life in a stream job, whatever the engine: order, lateness, labels, expiry, state.

`job` and `reading` turn a record into a row. `life` is what an engine's keyed function calls, and
`key_model` plays the rows that it releases. Nothing here imports an engine.
"""
