"""The rules of the auditory speller that need no window."""
