"""Ways to estimate the sources. Each module has one function, `estimate`, of a `Task`."""
