"""Write a report's folder: the page, tables that R, JASP and Excel open, and figures for a paper."""

import csv
import io
import json
import re
from collections.abc import Mapping
from importlib.metadata import version
from pathlib import Path
from typing import Any

import matplotlib
import pandas as pd
from matplotlib.figure import Figure

from analysis.study.columns import MEANINGS
from bcicore.errors import UserError
from bcicore.recording.files import as_json, replace_file

_DESCRIPTION = "dataset_description.json"
_OURS = (_DESCRIPTION, "report.html", "tables", "figures", "cache")


class ReportFolder:
    """Replaces and removes only what an earlier report wrote there."""

    def __init__(self, path: Path) -> None:
        self.path, self.cache, self.page = path, path / "cache", path / "report.html"
        self._written: list[str] = []
        self._dictionary: list[tuple[str, str, str, str]] = []
        self._earlier = self._earlier_files()
        self.cache.mkdir(parents=True, exist_ok=True)
        self._describe(self._earlier)

    def add_table(self, name: str, rows: pd.DataFrame, meanings: Mapping[str, str] = MEANINGS) -> None:
        for column in rows.columns:
            kind = "number" if pd.api.types.is_numeric_dtype(rows[column]) else "text"
            self._dictionary.append((f"{name}.csv", column, kind, meanings[column]))
        self._put(f"tables/{name}.csv", as_csv(rows))

    def add_figure(self, name: str, figure: Figure) -> None:
        for ending in ("svg", "png"):
            with matplotlib.rc_context({"svg.fonttype": "none", "svg.hashsalt": name}):  # text stays editable
                figure.savefig(image := io.BytesIO(), format=ending, dpi=300, metadata={"Date": None})
            self._put(f"figures/{name}.{ending}", image.getvalue())

    def finish(self, page: str) -> None:
        dictionary = pd.DataFrame(self._dictionary, columns=["table", "column", "type", "meaning"])
        self._put("tables/data_dictionary.csv", as_csv(dictionary))
        self._put(self.page.name, page)
        for name in set(self._earlier) - set(self._written):
            (self.path / name).unlink(missing_ok=True)
        self._describe(self._written)

    def _earlier_files(self) -> list[str]:
        try:
            names = json.loads((self.path / _DESCRIPTION).read_bytes())["ReportFiles"]
            return [name for name in names if re.fullmatch(r"(tables|figures)/[^/\\]+", name)]
        except (OSError, ValueError, KeyError, TypeError):
            if taken := [name for name in _OURS if (self.path / name).exists()]:
                raise UserError(
                    f"{self.path}: holds {taken[0]}, which no psybci report wrote. Give another folder with --out."
                ) from None
            return []

    def _describe(self, files: list[str]) -> None:
        description = {"Name": "psybci study report", "BIDSVersion": "1.10.0", "DatasetType": "derivative"}
        origin = [{"Name": "psybci", "Version": version("psybci")}]
        replace_file(self.path / _DESCRIPTION, as_json(description | {"GeneratedBy": origin, "ReportFiles": files}))

    def _put(self, name: str, content: str | bytes) -> None:
        (self.path / name).parent.mkdir(exist_ok=True)
        replace_file(self.path / name, content)
        self._written.append(name)


def as_csv(rows: pd.DataFrame) -> bytes:
    """Excel needs a byte-order mark to read UTF-8, and R reads plain ASCII best without one."""
    text = io.StringIO()
    csv.writer(text).writerows([map(_cell, row) for row in [rows.columns, *rows.itertuples(index=False)]])
    return text.getvalue().encode("ascii" if text.getvalue().isascii() else "utf-8-sig")


def _cell(value: Any) -> str:
    if isinstance(value, str):  # a spreadsheet would run "=..." as a formula
        return f"'{value}" if re.match(r"\s*[=+@-]", value) and not re.fullmatch(r"[+-][\d.]+", value) else value
    return "" if pd.isna(value) else f"{value:.10g}"
