"""The XML of the ISBI particle tracking challenge."""

from collections.abc import Iterator
from io import BufferedIOBase
from xml.parsers import expat

import numpy as np
import polars as pl

from multiscan.errors import InputError
from multiscan.io.chunk import Chunk, ReadOptions
from multiscan.text import decode


def read(file: BufferedIOBase, options: ReadOptions) -> Iterator[Chunk]:
    """Each detection is a row, and its particle is the `track` column, which tracking ignores."""
    parser, rows, lines, particles = expat.ParserCreate("utf-8"), [], [], 0

    def start(tag: str, attributes: dict[str, str]) -> None:
        nonlocal particles
        particles += tag == "particle"
        if tag == "detection":
            rows.append([str(particles), *map(attributes.get, "txyz")])
            lines.append(parser.CurrentLineNumber)

    def refuse_entities(*declaration: object) -> None:
        raise InputError("the XML declares entities, which the ISBI format does not use")

    parser.StartElementHandler, parser.EntityDeclHandler = start, refuse_entities
    text = decode(file.read()).strip()
    try:
        parser.Parse(text.encode(errors="replace"), True)
    except expat.ExpatError as error:
        raise InputError(f"this is not well-formed XML: {error}") from None
    if not rows and "<TrackContestISBI2012" not in text:
        raise InputError(
            'the XML has no <detection t="" x="" y="" z=""> elements, as ISBI files do'
        )
    schema = dict.fromkeys(["track", "frame", "x", "y", "z"], pl.String)
    yield Chunk(pl.DataFrame(rows, schema=schema, orient="row"), np.array(lines, int))
