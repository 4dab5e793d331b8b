"""One key's life in a stream job, whatever the engine: order, lateness, labels, expiry, state.

`job` turns a record into a row. An engine's keyed function calls `key.life`, and `key.model` plays
the rows that it releases. `state` is what the engine keeps, and `rows` is the compiled part.
Nothing here imports an engine.
"""
