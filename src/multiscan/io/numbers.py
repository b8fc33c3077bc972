"""Numbers from cells, however people and spreadsheets write them."""

import polars as pl

from multiscan.errors import InputError
from multiscan.io.chunk import CellError, Chunk
from multiscan.io.opaque import is_opaque

MISSING = ["", "nan", "-nan", "na", "n/a", "#n/a", "null", "none", "-", "--", "<na>", "nat"]
_GROUPED = {
    ",": r"^[+-]?[1-9]\d{0,2}(,\d{3})+(\.\d*)?$",
    ".": r"^[+-]?[1-9]\d{0,2}(\.\d{3})+(,\d*)?$",
}
_SPACE = "[ \u00a0\u202f\u2009'\u2019]"
_SPACED = rf"^[+-]?\d{{1,3}}({_SPACE}\d{{3}})*([.,]\d*({_SPACE}\d+)*)?$"


def tidy(column: pl.Series) -> pl.Series:
    """Text without padding, with null for the usual ways of saying that there is no value."""
    text = column.str.strip_chars()
    return text.set(text.str.to_lowercase().is_in(MISSING).fill_null(False), None)


def _bare(column: pl.Series) -> pl.Series:
    text = tidy(column).str.replace_all("[\u2212\u2013]", "-").str.strip_chars_start("'")
    is_spaced = text.str.contains(_SPACED).fill_null(False)
    return text.str.replace_all(_SPACE, "").zip_with(is_spaced, text)


class NumberReader:
    """Remembers which decimal mark a file uses, once any cell has shown it."""

    def __init__(self, decimal: str | None) -> None:
        if decimal not in (None, ".", ","):
            raise InputError(f'the decimal mark must be "." or ",", not {decimal!r}')
        self._decimal = decimal
        self._assumed: str | None = None  # a cell such as 1.234 that was read as a fraction

    def learn(self, chunk: Chunk, names: list[str]) -> None:
        columns = [chunk.frame[name] for name in names if chunk.frame.schema[name] == pl.String]
        if self._decimal or not columns:
            return
        cells = pl.concat(columns)
        self._find_decimal(cells, chunk.delimiter)
        if self._decimal == "," and self._assumed:
            raise InputError(
                f"{self._assumed!r} was read as a fraction, but later rows have decimal commas; "
                'give --decimal ","'
            )
        if not (self._decimal or self._assumed):
            self._assumed = next(iter(cells.filter(cells.str.contains(_GROUPED["."]))), None)

    def _find_decimal(self, cells: pl.Series, delimiter: str | None) -> None:
        if not cells.str.contains(",", literal=True).any():
            sample = cells.head(1000)
            if (
                sample.str.contains(r"^[+-]?\d*\.\d+$") & ~sample.str.contains(_GROUPED["."])
            ).any():
                self._decimal = "."
            return
        cells = _bare(cells)
        votes = {}
        for mark, other in (".,", ",."):
            ends_in_it = cells.str.contains(rf"^[+-]?[\d{other}]*[{mark}]\d+([eE][+-]?\d+)?$")
            groups_other = cells.str.contains(rf"^[+-]?\d+([{other}]\d{{3}}){{2,}}$")
            votes[mark] = ((ends_in_it & ~cells.str.contains(_GROUPED[mark])) | groups_other).sum()
        if any(votes.values()):
            self._decimal = max(votes, key=lambda mark: votes[mark])
        elif delimiter == ";" and not cells.str.contains(".", literal=True).any():
            self._decimal = ","

    def parse(self, column: pl.Series) -> tuple[pl.Series, pl.Series]:
        """The numbers, as integers if all of them are, and which cells hold something else."""
        if column.dtype.is_numeric():
            numbers = column if column.dtype.is_integer() else column.cast(pl.Float64)
            return numbers, pl.zeros(len(column), pl.Boolean, eager=True)
        if is_opaque(column.dtype):
            raise InputError(f"the column {column.name!r} must hold plain numbers")
        text = column.cast(pl.String)
        numbers = text.cast(pl.Float64, strict=False)
        if self._decimal == "," or numbers.null_count() > text.null_count():
            text = self._standard(_bare(text))
            numbers = text.cast(pl.Float64, strict=False)
        whole = text.head(1).cast(pl.Int64, strict=False)
        if whole.null_count() == text.head(1).null_count():
            whole = text.cast(pl.Int64, strict=False)
            numbers = whole if whole.null_count() == numbers.null_count() else numbers
        return numbers, numbers.is_null() & text.is_not_null()

    def exact(self, column: pl.Series) -> pl.Series | None:
        """Text as numbers, if each cell is as its number is written: not 007, 1.10 or NA."""
        text = column.str.strip_chars()
        if self._decimal == "," and not text.str.contains(".", literal=True).any():
            text = text.str.replace(",", ".", literal=True)
        if (whole := text.cast(pl.Int64, strict=False)).cast(pl.String).equals(text):
            return whole
        numbers = text.cast(pl.Float64, strict=False)
        if numbers.null_count() > text.null_count():
            return None
        written = numbers.cast(pl.String)
        others = text.filter((text != written) & (text + ".0" != written))
        # Python has its own way with exponents.
        return numbers if all(repr(float(cell)) == cell for cell in others) else None

    def _standard(self, text: pl.Series) -> pl.Series:
        if self._decimal is None:
            return text
        group = "," if self._decimal == "." else "."
        is_grouped = text.str.contains(_GROUPED[group]).fill_null(False)
        text = text.str.replace_all(group, "", literal=True).zip_with(is_grouped, text)
        return text.str.replace(",", ".", literal=True) if group == "." else text

    def read(self, chunk: Chunk, name: str) -> pl.Series:
        numbers, is_wrong = self.parse(chunk.frame[name])
        if is_wrong.any():
            raise self.complaint(chunk, name, int(is_wrong.arg_true()[0]), "a number")
        return numbers

    def complaint(self, chunk: Chunk, name: str, index: int, expected: str) -> CellError:
        value = chunk.frame[name][index]
        cell = "" if value is None else str(value)
        where = f"{chunk.place} {chunk.lines[index]}, column {name!r}: {cell[:40]!r}"
        if self._decimal is None and pl.Series([cell.strip()]).str.contains(_GROUPED[","])[0]:
            return CellError(
                f'{where} is ambiguous; give --decimal "," or --decimal "." to say which mark '
                "comes before the fraction",
                index,
            )
        return CellError(f"{where} is not {expected}", index)
