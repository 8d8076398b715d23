"""Acquisition, online decoding and recording, shared by every paradigm. Never imports PsychoPy."""
