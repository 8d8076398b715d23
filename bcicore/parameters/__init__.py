"""Parameter files: one definition gives the defaults, the checks and the commented file."""

from bcicore.parameters.loading import load_parameters
from bcicore.parameters.schema import FORMAT_VERSION, Section, describe_range, render_parameters, setting

__all__ = ["FORMAT_VERSION", "Section", "describe_range", "load_parameters", "render_parameters", "setting"]
