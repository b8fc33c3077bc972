"""COCO's JSON and YOLO's labels."""

import json
from pathlib import Path

import numpy as np
import polars as pl
import pytest
from support import run, track

from multiscan import InputError
from multiscan.io.chunk import ReadOptions
from multiscan.io.columns import BOX
from multiscan.io.source import Source
from multiscan.scans import Needs

NEAR, FAR = [0.25, 0.5, 0.25, 0.125], [0.625, 0.125, 0.125, 0.25]
NEAR_LINE, FAR_LINE = "0 0.375 0.5625 0.25 0.125", "1 0.6875 0.25 0.125 0.25"
EXPECTED = {9: [NEAR, FAR], 10: [], 11: [NEAR]}


@pytest.fixture(autouse=True)
def _in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def boxes_in(path, **options):
    groups = Source(path, ReadOptions(**options)).scans([Needs(None, BOX)])
    return {s.stamp: s.values[~np.isnan(s.values[:, 0])].tolist() for (s,) in groups}


def rows_in(path):
    return Source(path, ReadOptions()).first_rows()


def saved(value, **style):
    Path("a.json").write_text(value if isinstance(value, str) else json.dumps(value, **style))
    return "a.json"


def labels(files):
    for name, text in files.items():
        Path("labels", name).parent.mkdir(exist_ok=True, parents=True)
        Path("labels", name).write_text(text)
    return "labels"


def results(first=9, second=11, **more):
    places = [(second, NEAR), (first, NEAR), (first, FAR)]
    return [{"image_id": image, "category_id": 4, "bbox": box} | more for image, box in places]


def dataset(*images):
    """The ids are in another order than the frames."""
    return {
        "info": {"year": 2025},
        "images": [{"id": number} | image for number, image in zip((3, 1, 2), images)],
        "categories": [{"id": 4, "name": "heron"}],
        "annotations": results(3, 2, id=77),
    }


@pytest.mark.parametrize("indent", [None, 0, 2])
@pytest.mark.parametrize(
    "ids", [(9, 11), ("09", "11"), ("cam2_frame_0009", "cam2_frame_0011"), ("9.jpg", "11.jpg")]
)
def test_coco_results(ids, indent):
    mask = {"size": [4, 4], "counts": "a1"}
    path = saved(results(*ids, segmentation=mask), indent=indent)
    assert boxes_in(path) == {9: [NEAR, FAR], 11: [NEAR]}
    assert json.loads(rows_in(path)["segmentation"][0]) == mask


@pytest.mark.parametrize("indent", [None, 1])
@pytest.mark.parametrize(
    "image",
    [
        lambda frame: {"file_name": f"pond2/{frame}_640x480.jp2"},
        lambda frame: {"file_name": f"f{frame}_jpg.rf.{f'{frame:x}c7d'[:4] * 8}.jpg"},
        lambda frame: {"file_name": f"{-frame}.png", "frame_id": frame, "video_id": 1},
    ],
)
def test_a_whole_coco_file_is_in_the_order_of_its_pictures(image, indent):
    path = saved(dataset(*map(image, EXPECTED)), indent=indent)
    assert boxes_in(path) == EXPECTED
    rows = rows_in(path)
    assert (rows["class_name"][0], rows["annotation_id"][0]) == ("heron", "77")


def test_image_ids_are_the_frames_if_names_are_not_or_the_user_says_so():
    titled = dataset(*({"file_name": name} for name in ("dawn.png", "noon.png", "dusk.png")))
    assert boxes_in(saved(titled)) == {1: [], 2: [NEAR], 3: [NEAR, FAR]}
    dated = dataset(*({"file_name": name} for name in ("8-59.png", "9-00.png", "9-01.png")))
    assert boxes_in(saved(dated), columns={"time": "image_id"}) == {2: [NEAR], 3: [NEAR, FAR]}


def test_flat_records_in_an_array_or_one_after_another():
    rows = [{"t": t} | dict(zip(BOX, b)) for t, own in EXPECTED.items() for b in own or [[]]]
    assert boxes_in(saved(rows)) == EXPECTED
    assert boxes_in(saved("\n".join(json.dumps(row, indent=1) for row in rows))) == EXPECTED
    assert Source(saved("\n".join(map(json.dumps, rows))), ReadOptions()).format == "jsonl"
    assert boxes_in(saved([])) == {}


@pytest.mark.parametrize(
    ("value", "message"),
    [
        (json.dumps(results(), indent=1)[:-9], r"a.json: line \d+, column \d+ is not valid JSON"),
        ([*results(), 5], "record 4 is not a JSON object: 5"),
        (results(bbox=[1, 2, 3]), r"record 1: bbox must be \[left, top, width, height\]"),
        (results(bbox=[1, 2, 3, "tall"]), "record 1, column 'height': 'tall' is not a number"),
        (results(None), "record 2 has no image_id"),
        (results("left_1", "right_2"), "'right_2' and 'left_1' seem to be from different clips"),
        (results("dawn", "dusk"), "'dusk' has no frame number"),
        (dataset({}), "record 1: no image has the id 2"),
        (dataset(*({"video_id": n // 2} for n in range(3))), "video_id names 2 clips"),
    ],
)
def test_problems_in_json_are_named(value, message):
    with pytest.raises(InputError, match=message):
        boxes_in(saved(value))


@pytest.mark.parametrize("name", ["{}.txt", "cam2_{}.txt", "sub/{:06}_v8.TXT"])
def test_yolo_labels_among_other_files(name):
    texts = {9: f"{NEAR_LINE}\r\n\r\n{FAR_LINE}", 10: "", 11: f"{NEAR_LINE}\n"}
    others = {"classes.txt": "grey heron\n", "notes.txt": "Filmed at 6 am", "9.jpg": "?"}
    path = labels({name.format(frame): text for frame, text in texts.items()} | others)
    assert boxes_in(path) == EXPECTED
    assert rows_in(path)["class_name"].to_list() == ["grey heron", "1", None, "grey heron"]


@pytest.mark.parametrize(
    ("endings", "expected"),
    [
        (("", ""), {}),
        (("0.5", "1"), {"confidence": [0.5, 1]}),
        (("", "12"), {"track_id": [None, 12]}),
        (("0.5", "0.75 12"), {"confidence": [0.5, 0.75], "track_id": [None, 12]}),
    ],
)
def test_what_follows_a_yolo_box(endings, expected):
    path = labels({f"{n}.txt": f"{NEAR_LINE} {end}" for n, end in enumerate(endings)})
    assert rows_in(path).drop("frame", "class_id", *BOX).to_dict(as_series=False) == expected


@pytest.mark.parametrize(
    ("files", "message"),
    [
        ({"b_1.txt": ""}, "labels: 'a_1.txt' and 'b_1.txt' seem to be from different clips"),
        ({"a_01.txt": ""}, "are both frame 1"),
        ({"a.txt": NEAR_LINE}, "'a.txt' has no frame number"),
        ({"a_2.txt": "\n0 0.1 0.2"}, "a_2.txt, line 2 is not a YOLO label"),
        ({"a_2.txt": "0 320 240 50 80"}, "a_2.txt, line 1: a YOLO box is in shares"),
        ({"a_2.txt": f"{NEAR_LINE} 0.3 0.4"}, "7 numbers, like an outline"),
    ],
)
def test_problems_in_labels_are_named(files, message):
    with pytest.raises(InputError, match=message):
        boxes_in(labels({"a_1.txt": NEAR_LINE} | files))


def test_numbered_clips_are_not_taken_for_frames():
    with pytest.raises(InputError, match="different clips"):
        boxes_in(labels({f"v{clip}_{n}.txt": NEAR_LINE for clip in (1, 2) for n in (1, 2)}))


def two_birds():
    """Frame, class, box in pixels and confidence. The detector found nothing in frame 8."""
    random = np.random.default_rng(3)
    return [
        (frame, kind, random.normal(box, 0.8).round(1), round(random.uniform(0.7, 0.95), 2))
        for frame in range(1, 21)
        for kind, box in enumerate([[60 + 4 * frame, 90, 30, 70], [400, 300 - 3 * frame, 80, 50]])
        if frame != 8
    ]


def test_the_command_tracks_each_form():
    birds, files = two_birds(), dict[str, str]()
    keys = "image_id", "category_id", "bbox", "score"
    saved([dict(zip(keys, (frame, kind, list(box), score))) for frame, kind, box, score in birds])
    for frame, kind, box, score in birds:
        shares = np.append(box[:2] + box[2:] / 2, box[2:]) / [640, 480, 640, 480]
        line = " ".join(map(str, [kind, *shares, score]))
        files[f"pond_{frame}.txt"] = files.get(f"pond_{frame}.txt", "") + line + "\n"
    named = " ".join(sorted(map(str, Path(labels(files)).iterdir())))
    for inputs, unit in (("a.json", 1), ("labels", 640), (named, 640)):
        code, _, err = run(f"track {inputs} -o t.csv")
        assert (code, "as a confidence" in err, "as a class" in err) == (0, True, True), err
        tracks = pl.read_csv("t.csv").sort("class", "time")
        assert tracks.group_by("track", "class").len()["len"].to_list() == [20, 20]
        np.testing.assert_allclose(tracks["left"][:20] * unit, 64 + 4 * np.arange(20), atol=2)
    assert "would overwrite" in run(f"track {named} -o labels/pond_7.txt").err


@pytest.mark.parametrize("unit", [1 / 640, 1e-6, 1000])
def test_the_unit_of_boxes_changes_no_link(unit):
    random = np.random.default_rng(0)
    starts = random.uniform([0, 0, 15, 30], [200, 100, 30, 70], (8, 4))
    steps = np.pad(random.normal(0, 3, (8, 2)), ((0, 0), (0, 2)))
    boxes = random.normal(starts + np.arange(25)[:, None, None] * steps, 1.5).reshape(-1, 4)
    times = {"time": np.arange(25).repeat(8)}
    pixels, scaled = (track(times | dict(zip(BOX, boxes.T * own))).tracks for own in (1, unit))
    assert scaled.select("track", "detection").equals(pixels.select("track", "detection"))
    np.testing.assert_allclose(scaled["left_std"] / unit, pixels["left_std"], rtol=0.05)
