"""The names of outputs that were given as a folder."""

from pathlib import Path


def file_in(folder: Path, name: str, table: str, format: str | None) -> Path:
    """For one table of the input with this `name`. The folder is made here."""
    folder.mkdir(parents=True, exist_ok=True)
    is_mot = table == "tracks" and format == "mot"
    return folder.resolve() / (f"{name}.txt" if is_mot else f"{name}.{table}.csv")
