"""The `topocascade` command.

`commands.py` defines the commands and their options. `running.py` does the work of `run`, and
`inspecting.py` that of `inspect`. This module is the entry point: it turns each warning and each
error into one line of standard error, with no traceback.
"""

import sys
import warnings
from collections.abc import Sequence

import typer

from topocascade.cli.commands import app

# Exit codes, by the shell's conventions: 130 is 128 plus the number of the signal SIGINT.
FAILED, MISUSED, INTERRUPTED = 1, 2, 130


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command, and return its exit code."""
    arguments = list(sys.argv[1:] if arguments is None else arguments)
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):  # a label may hold letters that the console lacks
            stream.reconfigure(errors="backslashreplace")
    with warnings.catch_warnings():
        warnings.simplefilter("default", UserWarning)
        warnings.showwarning = lambda message, *_, **__: _print_to_stderr("warning", message)
        try:
            # Outside standalone mode, Typer raises errors and returns the code, and does not exit.
            code = app(arguments or ["--help"], prog_name="topocascade", standalone_mode=False)
        except KeyboardInterrupt:
            code = INTERRUPTED
        except Exception as error:
            if sys.flags.dev_mode:
                raise
            return _report_error(error)
    if code == INTERRUPTED:
        _print_to_stderr("interrupted", "the same command resumes a run.")
    return int(code or 0)


def _report_error(error: Exception) -> int:
    """Print an error as one line, and return the exit code for it."""
    # Some releases of Typer hide the class of usage errors, so they are known by this method.
    if hasattr(error, "format_message"):
        _print_to_stderr("error", f"{error.format_message().rstrip('.')} (see topocascade --help)")
        return MISUSED
    if isinstance(error, OSError) and error.strerror:
        _print_to_stderr(
            "error", f"{error.filename}: {error.strerror}." if error.filename else error.strerror
        )
    elif isinstance(error, ValueError | TypeError | OSError | MemoryError | ImportError):
        _print_to_stderr("error", str(error) or type(error).__name__)
    else:
        _print_to_stderr(
            "error", f"unexpected {error!r}. Set PYTHONDEVMODE=1 to see where it arose."
        )
    return FAILED


def _print_to_stderr(kind: str, message: object) -> None:
    typer.echo(f"{kind}: {' '.join(str(message).splitlines())}", err=True)
