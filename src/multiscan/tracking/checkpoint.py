"""The checkpoint file: a zip of NumPy arrays and a JSON header, with no pickle.

Version 1 holds the samplers' records field for field. A change to one of those layouts needs a new
version number, and a step in `read` that converts the old one.
"""

import json
import os
import zipfile
from pathlib import Path
from typing import Any

import numpy as np

from multiscan.arrays import Array
from multiscan.atomic import replacing
from multiscan.errors import InputError

FORMAT, VERSION = "multiscan checkpoint", 1
Sections = dict[str, dict[str, Array]]


def write(path: str | os.PathLike[str], header: dict[str, Any], sections: Sections) -> None:
    text = json.dumps({"format": FORMAT, "version": VERSION, **header})
    arrays: dict[str, Any] = {"header": np.frombuffer(text.encode(), np.uint8)}
    for section, contents in sections.items():
        arrays |= {f"{section}.{name}": array for name, array in contents.items()}
    with replacing(Path(path)) as file:
        np.savez(file, **arrays)


def read(path: str | os.PathLike[str]) -> tuple[dict[str, Any], Sections]:
    try:
        file = Path(path).open("rb")  # noqa: SIM115 - closed below, apart from this error
    except OSError as error:
        raise InputError(f"cannot read the checkpoint {path}: {error.strerror}") from None
    try:
        with file, zipfile.ZipFile(file) as archive:
            if archive.testzip() is not None:
                raise ValueError("a checksum is wrong")
            arrays = {
                name.removesuffix(".npy"): np.lib.format.read_array(archive.open(name))
                for name in archive.namelist()
            }
        header = json.loads(arrays.pop("header").tobytes())
        version = header["version"] if header["format"] == FORMAT else None
    except Exception:  # a damaged zip can fail in a dozen ways, and all mean the same
        raise damaged(path) from None
    if version != VERSION:
        raise InputError(
            f"{path} is a checkpoint of version {version}, and this multiscan reads up to "
            f"{VERSION}; upgrade multiscan"
        )
    sections: Sections = {}
    for key, array in arrays.items():
        section, _, name = key.partition(".")
        sections.setdefault(section, {})[name] = array
    return header, sections


def damaged(path: str | os.PathLike[str]) -> InputError:
    return InputError(f"{path} is damaged, or is not a checkpoint; remove it to start again")
