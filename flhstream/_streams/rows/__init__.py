"""What a stream job does for each row, compiled. `compiled.pyx` includes the other files."""
