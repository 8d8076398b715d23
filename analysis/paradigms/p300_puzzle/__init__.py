"""The analysis of the P300 puzzle."""

from analysis.paradigms.p300_puzzle.measures import decode_again, summarise
from analysis.paradigms.p300_puzzle.report import sections

__all__ = ["decode_again", "sections", "summarise"]
