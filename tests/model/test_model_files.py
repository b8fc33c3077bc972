import tomllib

import pytest
from support import plain_model

import multiscan
from multiscan.model.toml import to_toml

TEXT = to_toml(plain_model())


def load(tmp_path, text):
    path = tmp_path / "model.toml"
    path.write_bytes(text if isinstance(text, bytes) else text.encode())
    return multiscan.load_model(path)


def test_a_model_survives_a_file(tmp_path):
    regimes = [
        {"kind": "random-walk", "step_std": 0.1},
        {"kind": "constant-velocity", "acceleration_std": [1, 2]},
    ]
    sensor = {
        "name": 'a "quoted" näme',
        "feature": [{"column": "size", "noise_std": 1, "spread": 3}],
        "class_label": {"column": "kind"},
        "clutter_source": [{"rate": 1, "position": [0, 0], "position_std": 2}],
    }
    model = plain_model(
        {"kind": "switching", "regime": regimes, "duration": [5, 9]}, sensor, fill_gaps=False
    )
    multiscan.save_model(model, tmp_path / "saved.toml")
    assert multiscan.load_model(tmp_path / "saved.toml") == model
    assert tomllib.loads(to_toml(model))["motion"]["regime"][1]["acceleration_std"] == [1, 2]


def test_typed_classes_build_the_same_model():
    sensor = multiscan.PositionSensor(
        noise_std=0.5, detection_probability=0.9, clutter_rate=2, region=[[-100, 100]] * 2
    )
    motion = multiscan.ConstantVelocity(acceleration_std=0.3, survival_probability=0.98)
    birth = multiscan.AnywhereBirth(rate=0.1, initial_count=3, velocity_std=2)
    assert multiscan.Model(period=1, motion=motion, sensor=sensor, birth=birth) == plain_model()


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
def test_encodings(tmp_path, encoding):
    assert (
        load(tmp_path, f"# in µm\n{TEXT}".replace("\n", "\r\n").encode(encoding)) == plain_model()
    )


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (
            "noise_std",
            "noise_sd",
            r"sensor\[1\].noise_sd is not a key \(did you mean noise_std\?\); allowed",
        ),
        (
            "= 0.9\n",
            "= 1.5\n",
            r"sensor\[1\].detection_probability: must be a probability from 0 to 1, not 1.5",
        ),
        ("= 0.5", "= -1", r"sensor\[1\].noise_std: must be a number above 0"),
        ("= 0.5", "= nan", r"sensor\[1\].noise_std: must be a number above 0"),
        ("= 0.5", "= [1, 2, 3]", "noise_std has 3 entries, but it needs 2"),
        (
            '"constant-velocity"',
            '"cv"',
            'motion.kind cannot be "cv"; allowed: "random-walk", "constant-velocity"',
        ),
        ('kind = "anywhere"', "", r'birth\[1\].kind is missing; allowed: "site", "anywhere"'),
        ("clutter_rate = 2.0", "", r"sensor\[1\].clutter_rate is missing"),
        ("velocity_std = 2.0", "", r"birth\[1\].velocity_std is missing"),
        ("survival_probability = 0.98", "", "motion.survival_probability is missing"),
        ("[[-100.0, 100.0],", "[[5, 1],", r"sensor\[1\].region\[1\]: must be \[low, high\]"),
        (
            "acceleration_std = 0.3",
            "acceleration_std = [1]",
            "motion.acceleration_std has 1 entries",
        ),
        ("period = 1.0", "period = 0", "period: must be greater than 0"),
        ("period = 1.0", "period = 1,0", "not valid TOML.*line 1"),
        ('"position"', '"range-bearing"', 'angle_unit is missing; allowed: "degrees", "radians"'),
    ],
)
def test_errors_name_the_key_and_what_is_allowed(tmp_path, old, new, message):
    assert old in TEXT
    with pytest.raises(multiscan.InputError, match=message):
        load(tmp_path, TEXT.replace(old, new))
