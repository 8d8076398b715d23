"""The `psybci` command line. Heavy libraries load only inside the command that needs them."""

import argparse
import sys
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from bcicore.errors import UserError
from tasks.runtime import commands
from tasks.runtime.catalogue import task_names

if TYPE_CHECKING:
    from tasks.runtime.task import Task


def main(arguments: Sequence[str] | None = None, task: "Task | None" = None) -> int:
    """`task` is given by a task script that was started by itself."""
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):  # Windows would write a redirected stream in a legacy code page
            stream.reconfigure(encoding="utf-8", errors="backslashreplace")
    options = build_parser().parse_args(arguments)
    options.script = task
    try:
        options.command(options)
    except UserError as error:
        print(error, file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        return 130
    return 0


def build_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="psybci", description="Closed-loop EEG experiments in PsychoPy.")
    group = parser.add_subparsers(required=True, metavar="COMMAND")
    task_help = f"{', '.join(task_names())}, or the path of a task script"

    def command(name: str, action: Callable[[argparse.Namespace], None]) -> Callable[..., object]:
        about = action.__doc__
        subparser = group.add_parser(name, help=about, description=about, allow_abbrev=False)
        subparser.set_defaults(command=action)
        return subparser.add_argument

    add = command("run", commands.run)
    add("task", metavar="TASK", help=task_help)
    add("--participant", metavar="ID", required=True, help="letters and digits, such as P01")
    add("--session", metavar="N", type=_whole(1), help="by default the person's next")
    add("--out", metavar="DIR", type=Path, required=True, help="the study's BIDS folder")
    add("--source", default="lsl", help="sim[:snr=X], replay:FILE[,FILE...] or lsl[:NAME] (default: lsl)")
    add("--params", metavar="FILE", type=Path, help="by default the .toml beside the task's script")
    add("--set", metavar="KEY=VALUE", action="append", default=[], help="override one parameter")
    add("--seed", metavar="N", type=_whole(0), help="by default a fresh one, which is stored")
    add("--fast", action="store_true", help="virtual clock, no window and no sound")
    add("--short", action="store_true", help="a complete session of a minute or two")
    add("--unattended", action="store_true", help="wait for no key or click; implied by sim and replay")
    add("--json", action="store_true", help="print the result as one JSON object")

    add = command("params", commands.params)
    add("task", metavar="TASK", help=task_help)
    add("--check", metavar="FILE", type=Path, help="check this file instead")

    add = command("report", commands.report)
    add("folder", metavar="DIR", type=Path, help="a session's or a study's folder")

    add = command("stream", commands.stream)
    add("file", metavar="FILE", type=Path)
    add("--name", default="psybci-replay", help="the stream's name (default: %(default)s)")
    add("--once", action="store_true", help="stop at the recording's end, and do not start over")

    checks = group.add_parser("check", help="Check the rig before a participant comes.")
    group = checks.add_subparsers(required=True, metavar="WHAT")
    for name, action in {"speakers": commands.check_speakers, "leds": commands.check_leds}.items():
        add = command(name, action)
        add("--params", metavar="FILE", type=Path, help="the task's parameter file")
        add("--set", metavar="KEY=VALUE", action="append", default=[], help="override one parameter")
    return parser


def _whole(lowest: int) -> Callable[[str], int]:
    def convert(text: str) -> int:
        if not (text.isascii() and text.isdigit() and int(text) >= lowest):
            raise argparse.ArgumentTypeError(f'expected a whole number from {lowest} up, not "{text}"')
        return int(text)

    return convert
