"""The rules of the cursor task that need no window."""
