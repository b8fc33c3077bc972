"""The keys that every sensor has: its errors, misses and clutter, and columns of evidence."""

from typing import Annotated, Literal

from pydantic import Field, model_validator

from multiscan.model.base import (
    About,
    NonNegative,
    Part,
    Positive,
    Probability,
    Region,
    Role,
    Std,
    per_axis,
)
from multiscan.model.sensors.reported import ReportedMotion

SUREST = {"probability": 1.0, "percent": 100.0}
"""The top of each scale of confidence that has one."""
LEAST_DETECTION = 0.1
"""The least probability that a fit gives a sensor that looks at every object in every scan."""


class Feature(Part):
    """A column of numbers that stays nearly constant for one object, such as a brightness."""

    column: str
    noise_std: Annotated[Positive, About("How much it varies between detections of one object.")]
    spread: Annotated[Positive, About("How much it varies between objects.")]
    relative: Annotated[bool, About("Whether those two are for its logarithm.")] = False
    change_probability: Annotated[
        float, Field(ge=0, lt=1), About("The chance of a step as wild as that to another object.")
    ] = 0.0


class ClassLabel(Part):
    """A column of names that is right for a share `accuracy` of detections."""

    column: str
    accuracy: Annotated[float, Field(gt=0, le=1), About("The share of names that are right.")] = (
        0.95
    )
    classes: Annotated[int, Field(ge=2)] = 2
    chance_agreement: Annotated[
        float | None,
        Field(gt=0, lt=1),
        About("How often unrelated detections have the same name."),
    ] = None


class Code(Part):
    """Columns that count as empty in a row where they all have one value."""

    columns: Annotated[tuple[str, ...], Field(min_length=1)]
    value: Annotated[float, About('What the sensor writes in them for "unknown".')]


class ClutterSource(Part):
    """False detections that gather at one place, given in the sensor's columns."""

    rate: Annotated[NonNegative, About("How many appear in a scan, on average.", Role.RATE)]
    position: tuple[float, ...]
    position_std: Std


class Echo(Part):
    """False detections that come near the sensor's earlier detections."""

    rate: Annotated[NonNegative, About("How many each earlier detection gives rise to.")]
    position_std: Annotated[Std, About("How far from it they come, per axis.")]
    scans: Annotated[float, Field(ge=1), About("How many scans later they come, on average.")] = 1.0


class Returns(Part):
    """An object gives several detections in a scan, scattered about it."""

    extra: Annotated[Positive, About("How many an object gives beyond the first, on average.")]
    position_std: Annotated[Std, About("How far they scatter about its centre, per axis.")]
    spacing: Annotated[Positive, About("The usual distance between objects.")]


class Ghosts(Part):
    """False tracks that one sensor makes, and that the others do not confirm."""

    detections: Annotated[
        int, Field(ge=1), About("A track that only this sensor sees is false until it has so many.")
    ]
    shared: Annotated[
        Probability, About("The share of a track's detections with which other sensors confirm it.")
    ] = 0.1


class Lapses(Part):
    """Misses come most often just before and after a detection that is covered or faint."""

    usual: Annotated[
        float,
        Field(gt=0, lt=1),
        About("The chance that a detected object is not detected in the next scan."),
    ]
    plain: Annotated[float, Field(gt=0, lt=1), About("The same, if neither covered nor faint.")]
    covered: Annotated[
        Positive, About("What multiplies those odds for a box that lies wholly under another.")
    ] = 1.0
    faint: Annotated[Positive, About("And what does for a faint detection.")] = 1.0
    confidences: Annotated[
        tuple[float, float] | None, About("The confidences that count as faint and as plain.")
    ] = None

    @model_validator(mode="after")
    def _check_confidences(self) -> "Lapses":
        if self.faint != 1 and not self.confidences:
            raise ValueError("faint needs confidences")
        if self.confidences and self.confidences[0] >= self.confidences[1]:
            raise ValueError("confidences must rise")
        return self


class Sensor(Part):
    name: str | None = None
    other_names: Annotated[
        tuple[str, ...] | None, About("Those of other receivers of the same reports.")
    ] = None
    columns: Annotated[tuple[str, ...], Field(min_length=1)]
    noise_std: Annotated[Std | None, About("The sensor's error in each column.", Role.SIZE)] = None
    noise_columns: tuple[str, ...] | None = None
    delay_column: Annotated[
        str | None,
        About("How long after its scan's time a row was seen. --scan-period supplies it."),
    ] = None
    detection_probability: Annotated[
        Probability,
        About(
            "The chance that an object is detected in a scan.", Role.CHANCE, least=LEAST_DETECTION
        ),
    ]
    occlusion_probability: Annotated[
        float,
        Field(ge=0, lt=1),
        About("The chance that an object becomes hidden for a while.", Role.CHANCE),
    ] = 0.0
    occlusion_duration: Annotated[
        float,
        Field(gt=1),
        About(
            "For how many scans it then stays hidden, on average.",
            Role.RATE,
            least=1.25,
            usual=10.0,
        ),
    ] = 10.0
    clutter_rate: Annotated[
        NonNegative, About("False detections a scan, spread evenly over the region.", Role.RATE)
    ]
    region: Annotated[Region, About("The range of each column.")]
    clutter_source: tuple[ClutterSource, ...] = ()
    confidence_column: str | None = None
    neutral_confidence: Annotated[
        float, About("The confidence that is no evidence for or against a detection.")
    ] = 0.5
    class_label: ClassLabel | None = None
    feature: tuple[Feature, ...] = ()
    confidence_scale: Literal["probability", "percent", "linear"] = "probability"
    confidence_weight: Annotated[
        NonNegative, About("How much the confidence counts: 1 takes its log odds as they are.")
    ] = 1.0
    outlier_probability: Annotated[
        float, Field(ge=0, lt=1), About("The share of errors that are larger than usual.")
    ] = 0.0
    outlier_scale: Annotated[
        float, Field(ge=1), About("How many times larger those are.", Role.RATIO, least=3.0)
    ] = 5.0
    occlusion_varies: Annotated[
        bool,
        About("True: the longer an object has been hidden, the longer it is likely to stay so."),
    ] = False
    lasting_clutter: Echo | None = None
    gathered_clutter: Echo | None = None
    follows: Annotated[
        tuple[Literal["noise_std", "detection_probability", "clutter_rate"], ...],
        About("Tracking starts with these values, and then follows any slow change in them."),
    ] = ()
    returns: Returns | None = None
    reported_motion: ReportedMotion | None = None
    offset: Annotated[
        tuple[float, ...] | None, About("By how much it reads too high in each column.")
    ] = None
    unknown: tuple[Code, ...] = ()
    filled_share: Annotated[
        float,
        Field(gt=0, le=1),
        About("The share of the region in which nearly everything is seen, such as a road."),
    ] = 1.0
    convincing_confidence: Annotated[
        float | None, About("Every object reaches it at some time. A track that does not is false.")
    ] = None
    ghosts: Ghosts | None = None
    latency: Annotated[float, About("By how much its times are later than what it saw.")] = 0.0
    lapses: Lapses | None = None
    kind: str

    @model_validator(mode="after")
    def _check_sizes(self) -> "Sensor":
        size = len(self.columns)
        if len(set(self.columns)) != size or "time" in self.columns:
            raise ValueError("columns must be different from each other and from time")
        if self.delay_column in ("time", *self.columns):
            raise ValueError("delay_column must be different from time and from the columns")
        if len(self.region) != self._region_size():
            raise ValueError(f"region needs {self._region_size()} [low, high] pairs")
        if self.noise_std is not None:
            per_axis(self.noise_std, size, "noise_std")
        elif self.noise_columns is None and not hasattr(self, "R"):
            raise ValueError("noise_std is missing (or give noise_columns)")
        if "detection_probability" in self.follows and self.occlusion_probability:
            raise ValueError("follows cannot have detection_probability if there is occlusion")
        if self.offset is not None:
            per_axis(self.offset, size, "offset")
        if self.noise_columns is not None and len(self.noise_columns) not in (1, size):
            raise ValueError(f"noise_columns must name one column, or {size}")
        highest = SUREST.get(self.confidence_scale)
        if highest and not 0 < self.neutral_confidence < highest:
            raise ValueError(f"neutral_confidence must be between 0 and {highest:g}")
        if self.convincing_confidence is not None and self.confidence_column is None:
            raise ValueError("convincing_confidence needs a confidence_column")
        if self.lapses and not self.occlusion_probability:
            raise ValueError("lapses needs an occlusion_probability")
        if self.lapses and self.lapses.confidences and self.confidence_column is None:
            raise ValueError("lapses.confidences needs a confidence_column")
        for source in self.clutter_source:
            per_axis(source.position, size, "clutter_source.position")
            per_axis(source.position_std, size, "clutter_source.position_std")
        return self

    def _region_size(self) -> int:
        return len(self.columns)

    def _check_view(self, field_of_view: Region | None) -> None:
        if field_of_view is not None and len(field_of_view) != len(self.columns):
            raise ValueError(f"field_of_view needs {len(self.columns)} [low, high] pairs")
