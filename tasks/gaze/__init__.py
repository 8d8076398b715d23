"""The rules of the gaze task that need no window."""
