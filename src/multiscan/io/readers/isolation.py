"""Run a reader in a process of its own, so that a crash in its parser is only an error."""

import pickle
import sys
from collections.abc import Callable, Iterator
from contextlib import suppress

from multiscan.errors import InputError
from multiscan.forking import fresh_python
from multiscan.io.chunk import Chunk

_PROGRAM = f"from {__name__} import serve; serve()"


def isolated(
    kind: str, read: Callable[..., Iterator[Chunk]], *arguments: object
) -> Iterator[Chunk]:
    """The chunks of `read(*arguments)`. `kind` is what an error calls the file."""
    # Polars has no other way to open a file whose zone is an offset such as +05:30.
    with fresh_python(
        _PROGRAM, POLARS_IGNORE_TIMEZONE_PARSE_ERROR="1", RUST_BACKTRACE="0"
    ) as child:
        assert child.stdin and child.stdout
        try:
            with suppress(BrokenPipeError), child.stdin:
                pickle.dump((kind, read, arguments), child.stdin)
            while isinstance(message := pickle.load(child.stdout), Chunk):
                yield message
        except (EOFError, pickle.UnpicklingError):
            message = InputError(f"this is not a readable {kind}: it crashed the parser")
        finally:
            child.kill()
    if message is not None:
        raise message


def serve() -> None:
    """The child: it sends chunks, and then None or an error."""
    kind, read, arguments = pickle.load(sys.stdin.buffer)
    output, sys.stdout = sys.stdout.buffer, sys.stderr
    ending: BaseException | None = None
    try:
        for chunk in read(*arguments):
            output.write(pickle.dumps(chunk))
            output.flush()
    except BaseException as error:  # parsers pass on whatever they meet, Rust's panics included
        cause = str(error).partition("\n")[0][:80] or type(error).__name__
        is_named = isinstance(error, InputError) or getattr(error, "filename", None)
        ending = error if is_named else InputError(f"this is not a readable {kind}: {cause}")
    output.write(pickle.dumps(ending))
    output.flush()
