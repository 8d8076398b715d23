"""The analysis of the gaze task."""

from analysis.paradigms.ssvep_gaze.measures import decode_again, summarise
from analysis.paradigms.ssvep_gaze.report import sections

__all__ = ["decode_again", "sections", "summarise"]
