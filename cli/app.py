"""The ``vfcortex`` command: its subcommands, and how errors and warnings are shown."""

import io
import sys
import warnings
from importlib import import_module
from typing import Annotated, Any

import typer

from vfcortex.errors import InputError, VfcortexWarning
from vfcortex.feedback import showing_progress
from vfcortex.version import __version__

COMMANDS = [
    "demo",
    "assess",
    "report",
    "atlas",
    "fit",
    "sectors",
    "norms",
    "perimetry",
    "progress",
    "trial",
    "gaze",
    "observer",
    "protocol",
    "site",
    "present",
    "simulate",
]
# These take several values after one flag, as BIDS Apps do.
_LIST_FLAGS = (
    "--participant-label",
    "--session-label",
    "--task",
    "--perimetry",
    "--exclude",
    "--eye",
    "--allow-mismatch",
)


def _print_version(asked: bool) -> None:
    if asked:
        print(f"vfcortex {__version__}")
        raise typer.Exit


def _root(
    version: Annotated[
        bool,
        typer.Option(
            "--version", callback=_print_version, is_eager=True, help="Print the version."
        ),
    ] = False,
) -> None:
    """Measure the visual field from fMRI. Research use only."""


def build_app() -> typer.Typer:
    app = typer.Typer(
        no_args_is_help=True,
        add_completion=False,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
        context_settings={"help_option_names": ["-h", "--help"]},
    )
    app.callback()(_root)
    for name in COMMANDS:
        import_module(f"vfcortex.cli.commands.{name}").register(app)
    return app


def _repeat_list_flags(arguments: list[str]) -> list[str]:
    """Turn ``--task a b`` into ``--task a --task b``, once assess has its two folders."""
    if arguments[:1] != ["assess"] or any(word.startswith("-") for word in arguments[1:3]):
        return arguments
    repeated: list[str] = []
    flag = None
    for word in arguments:
        if word.startswith("-"):
            flag = word if word in _LIST_FLAGS else None
        elif flag and repeated[-1] != flag and word not in ("participant", "group"):
            repeated.append(flag)
        repeated.append(word)
    return repeated


def _show_warning(message: Warning | str, category: type[Warning], *_: Any, **__: Any) -> None:
    kind = "warning" if issubclass(category, VfcortexWarning) else category.__name__
    print(f"{kind}: {message}", file=sys.stderr)


def main(arguments: list[str] | None = None) -> int:
    """Run a command, and return its exit status: 0 done, 1 bad input, 2 bad usage."""
    arguments = _repeat_list_flags(sys.argv[1:] if arguments is None else arguments)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")  # not every locale has ° and √
    try:
        with warnings.catch_warnings(), showing_progress():
            warnings.simplefilter("default", VfcortexWarning)
            warnings.showwarning = _show_warning
            build_app()(arguments, prog_name="vfcortex")
    except SystemExit as stop:
        return int(stop.code or 0)
    except InputError as error:
        print(f"error: {error}", file=sys.stderr)
        return 1
    except OSError as error:
        where = f"{error.filename}: " if error.filename else ""
        print(
            f"error: {where}{error.strerror or error}. "
            "Check the path, its permissions and the disk's free space.",
            file=sys.stderr,
        )
        return 1
    except MemoryError:
        print("error: out of memory. Use fewer --jobs, or a larger machine.", file=sys.stderr)
        return 1
    return 0
