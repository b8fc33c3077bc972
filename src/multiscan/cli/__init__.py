"""The `multiscan` command. Each subcommand imports what it needs when it runs, to start quickly."""

import atexit
import gc
import logging
import os
import signal
import sys
from typing import Annotated, NoReturn

import typer

from multiscan import __version__
from multiscan.cli import experiments, fit, review, track
from multiscan.errors import InputError

BAD_INPUT, FAILED = 2, 1
YOUNG_OBJECTS = 200_000
"""Between collections of garbage. Python's 700 would take a quarter of a short run."""

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
for _command in (
    track.track,
    fit.fit,
    review.report,
    review.score,
    review.export,
    experiments.simulate,
    experiments.demo,
    experiments.reproduce,
):
    app.command()(_command)


def _show_version(is_wanted: bool) -> None:
    if is_wanted:
        print(f"multiscan {__version__}")
        raise typer.Exit


@app.callback()
def _overview(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    """Turn noisy, incomplete, cluttered detections into labelled, smoothed trajectories.

    \b
    Examples:
      multiscan demo
      multiscan track detections.csv -o tracks.csv --report report.html
    """


class _StandardError(logging.Handler):
    """Looks the stream up each time, as a progress bar replaces it."""

    def emit(self, record: logging.LogRecord) -> None:
        print(record.getMessage(), file=sys.stderr, flush=True)


def _stop(message: str, code: int) -> NoReturn:
    print(f"multiscan: {message}", file=sys.stderr)
    sys.exit(code)


def main() -> None:
    # Our matrices are tiny, and idle BLAS threads would only spin.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    gc.set_threshold(YOUNG_OBJECTS)
    atexit.register(gc.freeze)
    logger = logging.getLogger("multiscan")
    logger.setLevel(logging.INFO)
    logger.handlers = [_StandardError()]
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        app(prog_name="multiscan")
    except InputError as error:
        _stop(str(error), BAD_INPUT)
    except MemoryError:
        _stop("out of memory; try a shorter --window, or --scheduler local", FAILED)
    except OSError as error:
        place = f"cannot write {error.filename}: " if error.filename else ""
        _stop(f"{place}{error.strerror or error}", FAILED)
