"""The column "group" of participants.tsv."""

from pathlib import Path

from bcicore.errors import UserError
from bcicore.recording.layout import participant_label
from bcicore.spreadsheet import read_rows


def read_groups(root: Path) -> dict[str, str]:
    """By BIDS label in lower case. Groups that differ only in letter case are one."""
    if not (path := root / "participants.tsv").exists():
        return {}
    groups, spellings = dict[str, str](), dict[str, str]()
    for row in read_rows(path, ["participant_id"]):
        group = next((cell for name, cell in row.cells.items() if name.lower() == "group"), "")
        if group.lower() not in ("", "n/a", "na"):
            group = spellings.setdefault(group.casefold(), group)
            try:
                label = participant_label(row.cells["participant_id"].lower())
            except UserError as error:
                raise UserError(f"{row.place}: {error}") from error
            if groups.setdefault(label, group) != group:
                raise UserError(f'{row.place}: this person is already in the group "{groups[label]}". Keep one row.')
    return groups
