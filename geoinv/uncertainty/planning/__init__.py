"""Where to drill and where to measure next."""
