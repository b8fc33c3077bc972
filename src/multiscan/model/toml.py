"""Models from and to TOML, with errors that name the key and what is allowed."""

import difflib
import json
import os
import tomllib
import typing
from collections.abc import Iterator, Mapping
from pathlib import Path

from pydantic import ValidationError
from pydantic_core import ErrorDetails

from multiscan.atomic import write_text
from multiscan.errors import InputError
from multiscan.model.base import Part, Settings
from multiscan.model.kinds import Kinds, kind_of
from multiscan.model.model import Model, notes_of
from multiscan.text import decode


def load_model(path: str | os.PathLike[str]) -> Model:
    """Read and check a model file."""
    settings = read_settings(path)
    try:
        return validate(settings, str(path))
    except InputError as error:
        hint = "; `track` and `fit` can fill in a partial model"
        raise InputError(f"{error}{hint * str(error).endswith('is missing')}") from None


def save_model(model: Model, path: str | os.PathLike[str]) -> None:
    """Write a model file. That of a fitted model explains each value and its uncertainty."""
    write_text(Path(path), to_toml(model))


def read_settings(path: str | os.PathLike[str]) -> Settings:
    """The keys of a model file, which need not be complete."""
    try:
        text = decode(Path(path).read_bytes())
    except OSError as error:
        raise InputError(f"cannot read the model {path}: {error.strerror}") from None
    try:
        return tomllib.loads(text.replace("\r\n", "\n").replace("\r", "\n").replace("\xa0", " "))
    except tomllib.TOMLDecodeError as error:
        hint = '; use straight quotes (")' if set(text) & set("\u201c\u201d\u2018\u2019") else ""
        raise InputError(f"{path} is not valid TOML: {error}{hint}") from None


def validate(settings: Settings, source: str = "the model") -> Model:
    try:
        return Model.model_validate(settings)
    except ValidationError as error:
        # A misspelt key also makes the right one missing, and the misspelling is the cause.
        problem = min(error.errors(), key=lambda found: found["type"] != "extra_forbidden")
        raise InputError(f"{source}: {_describe(problem)}") from None


def _parts_in(annotation: object) -> Iterator[type[Part]]:
    arguments = typing.get_args(annotation)
    for kinds in (getattr(argument, "func", None) for argument in arguments):
        if isinstance(kinds, Kinds):
            yield from kinds.behaviours
            return
    if isinstance(annotation, type) and issubclass(annotation, Part):
        yield annotation
    for argument in arguments:
        yield from _parts_in(argument)


def _locate(location: tuple[int | str, ...]) -> tuple[str, type[Part], list[type[Part]]]:
    """The key as a user would write it, the part that has it, and the parts that it can hold."""
    key, inside = "", list[type[Part]]()
    owner: type[Part] = Model
    for step in location:
        if isinstance(step, int):
            key += f"[{step + 1}]"
        elif chosen := [part for part in inside if kind_of(part) == step]:
            inside = chosen
        elif inside or not key:
            owner = inside[0] if inside else owner
            field = owner.model_fields.get(step)
            inside = list(_parts_in(field.rebuild_annotation())) if field else []
            key += f".{step}" if key else step
    return key, owner, inside


def _describe(problem: ErrorDetails) -> str:
    key, owner, inside = _locate(problem["loc"])
    name, kinds = key.rpartition(".")[2], ", ".join(f'"{kind_of(part)}"' for part in inside)
    match problem["type"]:
        case "extra_forbidden":
            close = difflib.get_close_matches(name, owner.model_fields, 1)
            guess = f" (did you mean {close[0]}?)" if close else ""
            return f"{key} is not a key{guess}; allowed here: {', '.join(owner.model_fields)}"
        case "missing":
            field = owner.model_fields.get(name)
            options = typing.get_args(field.annotation) if field else ()
            words = [f'"{option}"' for option in options if isinstance(option, str)]
            return f"{key} is missing" + (f"; allowed: {', '.join(words)}" if words else "")
        case "union_tag_not_found":
            return f"{key}.kind is missing; allowed: {kinds}"
        case "union_tag_invalid":
            return f'{key}.kind cannot be "{problem["ctx"]["tag"]}"; allowed: {kinds}'
        case "value_error":
            return f"{key}: {problem['ctx']['error']}" if key else str(problem["ctx"]["error"])
    rule = problem["msg"].replace("Input should", "must").replace("a valid tuple", "a list")
    return f"{key}: {rule.replace('Tuple should', 'must')}, not {problem['input']!r}"


def settings_of(part: Part) -> Settings:
    """The keys that a file needs to describe a part: its kind, and those that were set."""
    settings: Settings = {}
    for name in sorted(type(part).model_fields, key=lambda name: name != "kind"):
        value = getattr(part, name)
        if isinstance(value, Part):
            settings[name] = settings_of(value)
        elif isinstance(value, tuple) and value and isinstance(value[0], Part):
            settings[name] = [settings_of(item) for item in value]
        elif value not in (None, ()) and (name == "kind" or name in part.model_fields_set):
            settings[name] = value
    return settings


def to_toml(model: Model) -> str:
    return "\n".join(_table_lines(settings_of(model), "", "", notes_of(model))).lstrip("\n") + "\n"


def _table_lines(
    table: Settings, header: str, path: str, comments: Mapping[str, str]
) -> Iterator[str]:
    def commented(key: str) -> list[str]:
        return [f"# {line}".rstrip() for line in comments.get(key, "").splitlines()]

    yield from commented(path.rstrip("."))
    if not path and "" in comments:
        yield ""
    for name, value in table.items():
        if not isinstance(value, dict | list):
            yield from commented(path + name)
            yield f"{name} = {json.dumps(value, ensure_ascii=False)}"
    for name, value in table.items():
        if isinstance(value, dict):
            yield f"\n[{header}{name}]"
            yield from _table_lines(value, f"{header}{name}.", f"{path}{name}.", comments)
        elif isinstance(value, list):
            for index, item in enumerate(value):
                yield f"\n[[{header}{name}]]"
                yield from _table_lines(
                    item, f"{header}{name}.", f"{path}{name}.{index}.", comments
                )
