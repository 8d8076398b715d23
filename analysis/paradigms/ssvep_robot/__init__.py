"""The analysis of the SSVEP robot task."""

from analysis.paradigms.ssvep_robot.measures import decode_again, summarise
from analysis.paradigms.ssvep_robot.report import sections

__all__ = ["decode_again", "sections", "summarise"]
