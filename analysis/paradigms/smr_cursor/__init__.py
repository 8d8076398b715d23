"""The analysis of the cursor task."""

from analysis.paradigms.smr_cursor.measures import decode_again, summarise
from analysis.paradigms.smr_cursor.report import sections

__all__ = ["decode_again", "sections", "summarise"]
