"""The analysis of the auditory speller."""

from analysis.paradigms.auditory_speller.measures import decode_again, summarise
from analysis.paradigms.auditory_speller.report import sections

__all__ = ["decode_again", "sections", "summarise"]
