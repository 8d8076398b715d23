"""The HTML report of one run."""

from typing import Any

from bcicore.errors import UserError
from bcicore.recording.files import replace_file
from bcicore.recording.layout import RunPaths
from bcicore.recording.stored import StoredRun


def summarise(paths: RunPaths) -> dict[str, Any]:
    """What `psybci run --json` prints."""
    from analysis.paradigms import paradigm_of

    run = StoredRun(paths)
    return {
        "task": paths.task,
        "folder": str(paths.folder),
        **paradigm_of(paths.task).summarise(run),
        "origin": run.origin,
        "status": run.manifest["status"],
        "report": str(paths.report),
    }


def write_report(paths: RunPaths) -> None:
    from analysis.paradigms import paradigm_of
    from analysis.report.common import headline, notices, quality_section, record_section
    from analysis.report.page import render_page

    run = StoredRun(paths)
    manifest = run.manifest
    page = render_page(
        manifest["title"],
        f"Participant {manifest['participant']}, session {paths.session}, run {paths.run}, {manifest['started'][:10]}",
        notices(run),
        headline(summarise(paths)),
        [*paradigm_of(paths.task).sections(run), quality_section(run), record_section(run)],
        stamp="" if run.origin == "live" else run.origin,
    )
    try:
        replace_file(paths.report, page)
    except OSError as error:
        raise UserError(f"{paths.report}: cannot be written ({error.strerror}). The recording is safe.") from error
