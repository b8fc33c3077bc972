"""The one place that turns the bytes of a text file into characters."""

import codecs

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def _as_windows_text(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    return bytes(error.object[error.start : error.end]).decode("cp1252", "replace"), error.end


codecs.register_error("multiscan-windows", _as_windows_text)


def decoder_for(start: bytes) -> codecs.IncrementalDecoder:
    """A decoder for a file that begins with these bytes.

    Unmarked bytes that are not UTF-8 are read as Windows-1252. Numbers are the same in every such
    code page, so a wrong guess can only change a name, and a name that is needed is then reported.
    """
    for mark, encoding in _MARKS:
        if start.startswith(mark):
            return codecs.getincrementaldecoder(encoding)("replace")
    even, odd = start[:64:2].count(0), start[1:64:2].count(0)
    if abs(even - odd) > len(start[:64]) / 4:  # a run of NULs, which is damage, adds to both
        return codecs.getincrementaldecoder("utf-16-le" if odd > even else "utf-16-be")("replace")
    return codecs.getincrementaldecoder("utf-8-sig")("multiscan-windows")


def decode(data: bytes) -> str:
    return decoder_for(data).decode(data, final=True)
