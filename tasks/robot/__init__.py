"""The rules of the SSVEP robot task that need no window."""
