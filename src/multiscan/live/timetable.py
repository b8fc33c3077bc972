"""When a stream is looked at afresh, and when its model has a lesson."""

import math
from dataclasses import dataclass, field

from multiscan.fitting.sources import LIVE_SCANS
from multiscan.live.lessons import FIRST_LESSONS, Tempo
from multiscan.tracking.options import Options
from multiscan.tracking.tally import Tally

GUESSED_PERIODS = 12
"""For so long, the model is only guessed."""
LOOKOUTS, LATE_GUESSES = 8, 5
"""In a stream that began without objects: how often each scan is searched for some, and how many
searches in a row must find them."""
MOST_YOUNG = 2000
"""Times, after which rows are taken to be scans if they have not shown otherwise."""
CHECK_GROWTH, UNSURE_GROWTH = 1.4, 1.15
"""Of a young stream between checks: as a rule, and while it has a pulse that is only a guess."""
FIRST_GROWTH, LATER_GROWTH, LONGEST_REST = 0.15, 0.5, 4
"""The stream grows by a share between lessons, and by at most so many times a lesson's scans."""
STRAIN, USUAL_GROWTH = 2.0, 1.05
"""How many times the usual share of loose ends calls for a lesson; how fast the usual can rise."""
LEAST_WATCHED = 40
"""Detections."""


def _periods_of_youth(tempo: Tempo, options: Options) -> int:
    """Until the first rows are due."""
    due = min(2 * options.window, LIVE_SCANS) if isinstance(options.window, int) else LIVE_SCANS
    return max(due, GUESSED_PERIODS) if tempo.pulse else due


def has_grown(times: int, tempo: Tempo, options: Options) -> bool:
    is_due = tempo.periods >= _periods_of_youth(tempo, options)
    return (tempo.is_sure and is_due) or times >= MOST_YOUNG


@dataclass
class Timetable:
    """Counts of the stream's times."""

    times: int = 0
    is_young: bool = True
    next_check: int = 1
    next_lesson: int = 0
    lesson_size: int = 0  # of the one under way: the first so many that are held
    steps_done: int = 0
    is_urgent: bool = False  # that lesson
    is_strained: bool = False
    usual_loose_share: float = 1.0
    loose: float = 0.0  # the tally's, when it was last looked at
    detections: int = 0
    guesses_left: int | None = 0  # once objects come; None until it is known if any are needed
    next_lookout: int = 0
    first_sighting: int = 0
    unheard: list[int] = field(default_factory=list)  # sensors that the model knows nothing of

    def watch(self, tally: Tally) -> None:
        """Call for a lesson if final rows have far more clutter, starts and misses than usual."""
        loose = tally.clutter + tally.tracks + tally.rows - tally.detected_rows - self.loose
        count = tally.detections - self.detections
        if count < LEAST_WATCHED:
            return
        self.loose, self.detections = self.loose + loose, tally.detections
        expected = self.usual_loose_share * count
        self.is_strained = loose > STRAIN * expected + 3 * math.sqrt(expected + 1)
        highest = USUAL_GROWTH * self.usual_loose_share
        self.usual_loose_share = min(highest, (loose + 1) / count)

    @property
    def is_lesson_due(self) -> bool:
        return self.is_strained or self.times >= self.next_lesson

    def plan_after_check(self, times: int, tempo: Tempo, options: Options, is_grown: bool) -> None:
        self.is_young = not is_grown
        milestones = GUESSED_PERIODS, _periods_of_youth(tempo, options)
        growths = [own / tempo.periods for own in milestones if own > tempo.periods]
        growths.append(UNSURE_GROWTH if tempo.pulse and not tempo.is_sure else CHECK_GROWTH)
        self.next_check = max(round(min(growths) * times), times + 1)
        if not options.current:  # there is one whole fit instead of the early lessons
            self.next_lesson = round((1 + LATER_GROWTH) * times) if is_grown else MOST_YOUNG
        elif self.is_young and tempo.periods < GUESSED_PERIODS:
            self.next_lesson = MOST_YOUNG
        else:
            self.next_lesson = min(self.next_lesson, times)
        self.next_lookout = MOST_YOUNG if self.next_lesson == MOST_YOUNG else times

    def trust_objects(self, recent: int) -> None:
        """Unless so few times may have misled: then they are looked at once more."""
        self.guesses_left, self.next_lookout = 0 if recent < self.times else None, 2 * self.times

    def plan_after_search(self, recent: int, has_guessed: bool) -> None:
        """For objects, among so many `recent` times."""
        self.next_lookout = self.times + max(recent // LOOKOUTS, 1)
        self.guesses_left = (self.guesses_left or LATE_GUESSES) - 1 if has_guessed else LATE_GUESSES
        if has_guessed:
            self.learn_anew(recent // 2, self.next_lookout)

    def learn_anew(self, age: int, first_lesson: int) -> None:
        """Lessons come as often as in a stream of this age, and one under way is dropped."""
        self.first_sighting, self.next_lesson, self.lesson_size = self.times - age, first_lesson, 0

    def begin_lesson(self, size: int, recent: int, lessons_so_far: int) -> None:
        growth = FIRST_GROWTH if lessons_so_far < FIRST_LESSONS else LATER_GROWTH
        age = self.times - self.first_sighting
        self.next_lesson = self.times + round(min(growth * age, LONGEST_REST * recent))
        self.lesson_size, self.steps_done = size, 0
        self.is_urgent, self.is_strained = self.is_strained, False
