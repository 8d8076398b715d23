"""The rules of the P300 puzzle that need no window."""
