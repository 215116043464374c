"""Puts the commands together, and turns errors into one line and an exit status."""

import errno
import io
import os
import sys
from typing import Annotated

import typer

from firmware_bridge.errors import InputError, RunError
from hil import __version__
from hil.cli import (
    bench_commands,
    calibrate_command,
    flight_commands,
    import_command,
    log_commands,
    radio_commands,
    run_commands,
)
from hil.text import printable
from hil.threads import ONE_BLAS_THREAD

_INTERRUPTED = 130  # what typer makes of Ctrl-C
_BAD_PATH = (
    *(errno.ENOENT, errno.ENOTDIR, errno.EISDIR, errno.EEXIST, errno.ELOOP),
    *(errno.ENAMETOOLONG, errno.EACCES, errno.EPERM, errno.EROFS),
)

app = typer.Typer(
    no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False, rich_markup_mode=None
)
emulate = typer.Typer(no_args_is_help=True, help="Serve a stand-in for a device, to any client.")


def _with_whole_summaries(group: typer.Typer) -> typer.Typer:
    """The list of commands would cut each summary off at the line's end."""
    for command in group.registered_commands:
        command.short_help = (command.callback.__doc__ or "").split("\n\n")[0]
    return group


for commands in (
    run_commands,
    log_commands,
    import_command,
    radio_commands,
    bench_commands,
    calibrate_command,
):
    app.add_typer(_with_whole_summaries(commands.app))
for devices in (radio_commands, flight_commands):
    emulate.add_typer(_with_whole_summaries(devices.emulate))
app.add_typer(emulate, name="emulate")


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"isac-hil {__version__}")
        raise typer.Exit


@app.callback()
def _describe(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Print the version.")
    ] = False,
    debug: Annotated[bool, typer.Option("--debug", help="Show the traceback of an error.")] = False,
) -> None:
    """A testbed for OFDM radar sensing from a UAV."""


def main() -> None:
    os.environ |= ONE_BLAS_THREAD
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")  # a terminal without ° or ± still gets the figures
    # Taken out here so that it works after the command's name too.
    arguments = [argument for argument in sys.argv[1:] if argument != "--debug"]
    try:
        if app(arguments, prog_name="hil", standalone_mode=False) == _INTERRUPTED:
            raise RunError("interrupted")
        print(end="", flush=True)
    except BrokenPipeError:
        sys.exit(1)  # the reader has had enough, as `head` does
    except Exception as error:
        if "--debug" in sys.argv:
            raise
        text, status = _explained(error, arguments)
        print(text, file=sys.stderr)
        sys.exit(status)
    finally:
        _drop_unwritable_output()


def _drop_unwritable_output() -> None:
    """Python would try to flush it again as it exits, and then print the exception."""
    try:
        print(end="", flush=True)
    except OSError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


def _explained(error: Exception, arguments: list[str]) -> tuple[str, int]:
    """What to tell the user, and the exit status."""
    text, status = f"unexpected {error!r}; --debug shows where", 1
    # The parser's errors are known by their method, since typer's releases keep their class in other places.
    if hasattr(error, "format_message"):
        text, status = error.format_message(), 2
        if text.startswith("Usage:"):  # no command was given, and this is the help
            return text, status
        text = " ".join(text.split()) + _as_typed(error, arguments)
    elif isinstance(error, InputError):
        text, status = str(error), 2
    elif isinstance(error, OSError) and error.errno in _BAD_PATH and error.filename:
        text, status = f"cannot use {error.filename}: {error.strerror}", 2
    elif isinstance(error, RunError | OSError):
        text = str(error)
    elif isinstance(error, MemoryError):
        text = "out of memory: use a smaller waveform or array, or fewer epochs"
    return f"hil: {printable(text)}", status


def _as_typed(error: Exception, arguments: list[str]) -> str:
    """The option that the parser refused, with its value, which the parser's own message leaves out."""
    option = getattr(error, "param", None)
    words = [word for argument in arguments for word in argument.split("=", 1)]
    for index in reversed(range(len(words))):
        if option and words[index].startswith("--") and words[index] in option.opts:
            return f" (given: {' '.join(words[index : index + 1 + option.nargs])})"
    return ""
