"""The job file: its schema, and its run."""
