"""Things outside the computer that a session talks to."""
