"""Define parameters, and write them as a file that explains itself."""

import inspect
from typing import Any, Literal, get_args, get_origin

import tomlkit
from pydantic import BaseModel, ConfigDict, Field
from pydantic.fields import FieldInfo

FORMAT_VERSION = 1


class Section(BaseModel):
    """One [section] of a parameter file. Its docstring is the section's comment."""

    model_config = ConfigDict(extra="forbid", frozen=True, strict=True, allow_inf_nan=False)


def setting(default: Any, about: str, low: float | None = None, high: float | None = None) -> Any:
    """One parameter: its default, its help and, for a number, its range (both ends allowed)."""
    return Field(default=default, description=about, ge=low, le=high)


def describe_range(field: FieldInfo) -> str:
    """What a parameter may be, or nothing if its type says it all."""
    if get_origin(field.annotation) is Literal:
        return " | ".join(str(choice) for choice in get_args(field.annotation))
    limits = [getattr(rule, end) for rule in field.metadata for end in ("ge", "le") if hasattr(rule, end)]
    return " to ".join(f"{limit:g}" for limit in limits)


def render_parameters(parameters: Section) -> str:
    """The parameters as TOML, each with its help and range."""
    lines = [*_comment(parameters), f"format_version = {FORMAT_VERSION}"]
    inherited = getattr(type(parameters).__base__, "model_fields", {})
    for name, section in sorted(parameters, key=lambda entry: entry[0] in inherited):
        lines += ["", *_comment(section), f"[{name}]"]
        fields = type(section).model_fields
        entries = {key: f"{key} = {_as_toml(value)}" for key, value in section}
        width = max((len(entry) for entry in entries.values() if len(entry) <= 36), default=0)
        for key, entry in entries.items():
            allowed = describe_range(fields[key])
            about = f"# {fields[key].description}" + (f" [{allowed}]" if allowed else "")
            lines += [f"{entry:<{width}}  {about}"] if len(entry) <= 36 else [about, entry]
    return "\n".join(lines) + "\n"


def _comment(section: Section) -> list[str]:
    return [f"# {line}".rstrip() for line in inspect.cleandoc(type(section).__doc__ or "").splitlines()]


def _as_toml(value: Any) -> str:
    if isinstance(value, dict):
        table = tomlkit.inline_table()
        table.update(value)
        return table.as_string()
    return tomlkit.item(value).as_string()
