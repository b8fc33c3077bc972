"""The checkpoint file: a zip of NumPy arrays and a JSON header, with no pickle.

`docs/streams.md` describes its contents. A change to them needs a new version number, and a step in
`migration.py` that converts the old one.
"""

import json
import os
import zipfile
from datetime import datetime
from pathlib import Path
from typing import Any

import numpy as np

from multiscan.arrays import Array
from multiscan.atomic import replacing
from multiscan.errors import InputError
from multiscan.model.toml import validate
from multiscan.scans import Stamp
from multiscan.tracking.migration import sampler_from_version_1

FORMAT, VERSION = "multiscan checkpoint", 2
Header = dict[str, Any]
"""As JSON holds it."""
Sections = dict[str, dict[str, Array]]


def write(path: str | os.PathLike[str], header: Header, sections: Sections) -> None:
    text = json.dumps({"format": FORMAT, "version": VERSION, **header})
    arrays: dict[str, Any] = {"header": np.frombuffer(text.encode(), np.uint8)}
    for section, contents in sections.items():
        arrays |= {f"{section}.{name}": array for name, array in contents.items()}
    with replacing(Path(path)) as file:
        np.savez(file, **arrays)


def read(path: str | os.PathLike[str]) -> tuple[Header, Sections]:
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
    if version not in range(1, VERSION + 1):
        raise InputError(
            f"{path} is a checkpoint of version {version}, and this multiscan reads up to "
            f"{VERSION}; upgrade multiscan"
        )
    sections: Sections = {}
    for key, array in arrays.items():
        section, _, name = key.partition(".")
        sections.setdefault(section, {})[name] = array
    if version == 1:
        try:
            model = validate(header["model"], str(path))
            sections["sampler"] = sampler_from_version_1(sections["sampler"], model)
        except (KeyError, TypeError, IndexError):
            raise damaged(path) from None
    return header, sections


def damaged(path: str | os.PathLike[str]) -> InputError:
    return InputError(f"{path} is damaged, or is not a checkpoint; remove it to start again")


def encode_stamp(stamp: Stamp | None) -> float | str | None:
    return stamp.isoformat() if isinstance(stamp, datetime) else stamp


def decode_stamp(value: float | str) -> Stamp:
    return datetime.fromisoformat(value) if isinstance(value, str) else value
