"""Tables: delimited text and its relatives."""
