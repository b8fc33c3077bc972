"""COCO's boxes as flat rows, with a frame for each picture."""

import re

from multiscan.errors import InputError
from multiscan.io import columns
from multiscan.io.chunk import ReadOptions
from multiscan.io.readers.frame_names import form_a_series, frame_numbers
from multiscan.io.readers.records import Record, keys_of


def as_rows(boxes: list[Record], dataset: Record, options: ReadOptions) -> list[Record]:
    """`dataset` is the whole of an annotation file, and is empty for a list of results.

    Pictures with no box come last, so that a row's number is its place in the list.
    """
    images, categories = _by_id(dataset, "images"), _by_id(dataset, "categories")
    videos = {str(own["video_id"]) for own in (*images.values(), *boxes) if "video_id" in own}
    if len(videos) > 1:
        raise InputError(f"video_id names {len(videos)} clips; track one clip at a time")
    rows = [_flat(box, number, categories) for number, box in enumerate(boxes, 1)]
    if columns.find("time", keys_of(rows), options.columns):
        return rows
    for number, row in enumerate(rows, 1):
        if row.get("image_id") is None:
            raise InputError(f"record {number} has no image_id")
        if images and _key(row["image_id"]) not in images:
            raise InputError(f"record {number}: no image has the id {row['image_id']!r}")
    seen = dict.fromkeys(_key(row["image_id"]) for row in rows)
    frames = _frames(images or {key: {} for key in seen})
    rows += [{"image_id": key} for key in images if key not in seen]
    return [{"frame": frames[_key(row["image_id"])]} | row for row in rows]


def _key(identifier: object) -> str:
    return str(identifier).removesuffix(".0")


def _by_id(dataset: Record, name: str) -> dict[str, Record]:
    entries = dataset.get(name) or []
    if not isinstance(entries, list) or not all(isinstance(e, dict) and "id" in e for e in entries):
        raise InputError(f'"{name}" must be a list of objects that each have an id')
    return {_key(entry["id"]): entry for entry in entries}


def _flat(box: Record, number: int, categories: dict[str, Record]) -> Record:
    sides = box.get("bbox")
    if not isinstance(sides, list) or len(sides) != len(columns.BOX):
        raise InputError(
            f"record {number}: bbox must be [left, top, width, height], not {str(sides)[:60]}"
        )
    # A plain "id" would pass for a track's.
    row = {"annotation_id" if key == "id" else key: box[key] for key in box if key != "bbox"}
    if categories:
        category = box.get("category_id")
        row["class_name"] = categories.get(_key(category), {}).get("name", category)
    return row | dict(zip(columns.BOX, sides))


def _frames(images: dict[str, Record]) -> dict[str, object]:
    """Ids come last, as programs that label pictures often give them out in another order."""
    for key in ("frame_id", "frame_index"):
        if all(key in image for image in images.values()):
            return {name: image[key] for name, image in images.items()}
    files = [_stem(str(image.get("file_name", ""))) for image in images.values()]
    if form_a_series(files):
        return dict(zip(images, frame_numbers(files)))
    if all(re.fullmatch(r"-?[0-9]+(\.[0-9]+)?", name) for name in images):
        return {name: name for name in images}
    return dict(zip(images, frame_numbers([_stem(name) for name in images])))


def _stem(name: str) -> str:
    return re.sub(r"\.[A-Za-z]\w*$", "", name)
