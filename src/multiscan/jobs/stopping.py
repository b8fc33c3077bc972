"""A pipe cannot be read again, so whatever stops it, the rows that came are still tracked."""

from collections.abc import Iterator
from contextlib import contextmanager

from multiscan import interrupts
from multiscan.errors import InputError
from multiscan.io.readers import FORMATS
from multiscan.io.source import Source


@contextmanager
def stopping_gently(source: Source) -> Iterator[None]:
    """In the block, an interrupt or a bad row only ends a pipe. It is raised after the block."""
    if not (source.is_live and FORMATS[source.format].is_read_by_line):
        yield
        return
    source.first_rows()  # until they come, there is nothing to lose
    source.defers_errors = True
    with interrupts.deferred():
        try:
            yield
        except InputError:
            if not source.is_cut_short:  # or else that is the true cause
                raise
    if source.error:
        raise source.error
