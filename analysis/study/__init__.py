"""The report of a whole study: measure each run once, then compare across people."""
