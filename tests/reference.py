"""Slow, direct computations that share no code with the package."""

import itertools
from dataclasses import dataclass, field
from functools import cache

import numpy as np
from scipy.linalg import block_diag, expm
from scipy.stats import norm


def discretise(drift, diffusion, step):
    """F and Q of dx = drift x dt + noise, by Van Loan's matrix exponential."""
    size = len(drift)
    blocks = expm(step * np.block([[-drift, diffusion], [np.zeros((size, size)), drift.T]]))
    transition = blocks[size:, size:].T
    return transition, transition @ blocks[:size, size:]


def integrator(stds, derivatives, step):
    axes = len(stds)
    size = axes * (derivatives + 1)
    diffusion = np.diag(np.concatenate([np.zeros(size - axes), np.square(stds)]))
    return discretise(np.eye(size, k=axes), diffusion, step)


def joint_gaussian(mean, covariance, steps, observations):
    """Condition the joint Gaussian of all states on all observations at once.

    `steps` are (F, Q) and `observations` are (index of the state, H, R, z).
    Returns their log likelihood, and each state's mean and covariance.
    """
    size, count = len(mean), len(steps) + 1
    effect = np.eye(size * count)
    for index, (transition, _) in enumerate(steps):
        rows = slice((index + 1) * size, (index + 2) * size)
        effect[rows] += transition @ effect[index * size : (index + 1) * size]
    means = effect[:, :size] @ mean
    joint = effect @ block_diag(covariance, *(noise for _, noise in steps)) @ effect.T
    log_likelihood = 0.0
    if observations:
        seen = np.vstack([np.kron(np.eye(count)[at], H) for at, H, _, _ in observations])
        spread = seen @ joint @ seen.T + block_diag(*(R for _, _, R, _ in observations))
        residual = np.concatenate([z for *_, z in observations]) - seen @ means
        distance = residual @ np.linalg.solve(spread, residual)
        log_likelihood = -(distance + np.linalg.slogdet(2 * np.pi * spread)[1]) / 2
        gain = np.linalg.solve(spread, seen @ joint).T
        means, joint = means + gain @ residual, joint - gain @ seen @ joint
    blocks = [
        joint[at * size : (at + 1) * size, at * size : (at + 1) * size] for at in range(count)
    ]
    return log_likelihood, means.reshape(count, size), np.array(blocks)


@dataclass(eq=False)
class TinyScene:
    """One-dimensional, and small enough to list every hypothesis. Scans count from 0."""

    scans: list
    sites: list = field(default_factory=list)  # (probability, position)
    rate: float = 0.0
    accelerations: tuple = (1.0,)
    survival: float = 0.8
    detection: float = 0.6
    clutter: float = 1.5
    duration: float = 3.0
    outliers: tuple = ()  # their probability and scale
    echo: tuple = ()  # the rate and standard deviation of clutter near the scan before's detections
    groups: tuple = ()  # each one's share, and its chances of a pause of one scan and of two
    faint: tuple = ()  # the detections beside which a miss has six times the odds
    hiding: tuple = ()  # its probability and duration
    noise, speed, site_std, width = 1.0, 1.5, 1.5, 20.0

    def settings(self):
        regimes = [{"kind": "constant-velocity", "acceleration_std": a} for a in self.accelerations]
        switching = {"kind": "switching", "regime": regimes, "duration": self.duration}
        births = [
            {"kind": "site", "probability": p, "position": [at], "position_std": self.site_std}
            for p, at in self.sites
        ] + [{"kind": "anywhere", "rate": self.rate}] * bool(self.rate)
        sensor = {"kind": "position", "columns": ["x"], "noise_std": self.noise}
        sensor |= {"detection_probability": self.detection, "clutter_rate": self.clutter}
        sensor |= dict(zip(("outlier_probability", "outlier_scale"), self.outliers))
        if self.echo:
            sensor["gathered_clutter"] = dict(zip(("rate", "position_std"), self.echo))
        if self.faint:
            lapses = {"usual": 0.4, "plain": 0.2, "faint": 6.0, "confidences": [0.3, 0.9]}
            sensor |= {"lapses": lapses, "occlusion_probability": 1e-9}
            sensor |= {"confidence_column": "score", "confidence_weight": 0.0}
        groups = {"edges": [1.5, 2.5], "duration": self.duration}
        groups |= dict(zip(("shares", "chances"), zip(*self.groups)))
        return {
            "period": 1.0,
            "visibility": groups if self.groups else None,
            "hiding": dict(zip(("probability", "duration"), self.hiding)) or None,
            "motion": (switching if len(regimes) > 1 else regimes[0])
            | {"survival_probability": self.survival},
            "sensor": [sensor | {"region": [[-self.width / 2, self.width / 2]]}],
            "birth": [birth | {"velocity_std": self.speed} for birth in births],
        }

    def table(self):
        times, places = map(list, zip(*self.detections()))
        scores = [0.3 if row in self.faint else 0.9 for row in range(len(times))]
        return {"time": times, "x": places} | ({"score": scores} if self.faint else {})

    def detections(self):
        return [(scan, z) for scan, own in enumerate(self.scans) for z in own]

    def undetected(self, scan):
        return self.rate * sum((self.survival * (1 - self.detection)) ** n for n in range(scan + 1))

    def clutter_at(self, row):
        (scan, z), (rate, std) = self.detections()[row], self.echo or (0, 1)
        earlier = self.scans[scan - 1] if scan else []
        return self.clutter / self.width + rate * norm.pdf(z, earlier, std).sum()

    def pause_odds(self, label, rows):
        """Summed over every sequence of groups, with one more for the silence at the end."""
        pauses, total = np.diff([self.detections()[row][0] for row in rows]).astype(int), 0.0
        if not (self.groups and rows):
            return 1.0
        shares, chances = map(np.array, zip(*self.groups))
        usual = chances @ np.sqrt([0.75 * 1.5, 1.5 * 2.5])
        ends, goes_on = (own / (shares @ own) for own in (usual, self.survival**usual))
        odds = chances / (shares @ chances) * goes_on[:, None]
        odds = np.column_stack([odds, np.ones((len(shares), 2))])
        changes = shares / self.duration + np.eye(len(shares)) * (1 - 1 / self.duration)
        firsts = shares * ends @ changes if label else shares * ends
        for path in map(list, itertools.product(range(len(shares)), repeat=len(rows))):
            chance = firsts[path[0]] * changes[path[:-1], path[1:]].prod()
            total += chance * odds[path[:-1], pauses - 1].prod() * ends[path[-1]]
        return total

    def lapse_odds(self, rows):
        """For the scans on either side of each detection. None follows the last scan."""
        scans, total = [self.detections()[row][0] for row in rows], 1.0
        for row, scan in zip(rows, scans) if self.faint else ():
            chance = 0.6 if row in self.faint else 0.2
            for beside in {scan - 1, scan + 1} - {len(self.scans)}:
                total *= (1 + 2 * ((1 - chance) / 0.6 if beside in scans else chance / 0.4)) / 3
        return total

    def hiding_odds(self, rows, last):
        """After each detection, an object is missed by chance or else hides for some scans."""
        scans, total = [self.detections()[row][0] for row in rows], 1.0
        for start, end in itertools.pairwise([*scans, last + 1] if self.hiding else ()):
            (chance, mean), misses = self.hiding, end - start - 1
            lasts, goes_on = ((mean / (mean + max(n - 1, 0))) ** 2 for n in (misses, misses + 1))
            hidden = lasts if end > last else (lasts - goes_on) / self.detection
            total *= 1 - chance + chance * hidden / (1 - self.detection) ** misses
        return total

    @cache  # noqa: B019 - the scenes live as long as the tests
    def weight(self, label, rows, last, regimes):
        """A track relative to clutter and an unused label.

        `label` is (scan, site), or None for a birth anywhere, found at the first of its detections
        `rows`. It exists up to scan `last`, and has a regime for each link. With outliers, those
        of the later half end in one.
        """
        seen = [self.detections()[row] for row in rows]
        ratio = self.detection
        if label is None:
            (born, position), seen, std = seen[0], seen[1:], self.noise
            weight, misses = self.undetected(born) / self.width * ratio, last - born - len(seen)
        else:
            born, (probability, position), std = label[0], self.sites[label[1]], self.site_std
            weight, misses = probability / (1 - probability), last + 1 - born - len(seen)
        weight *= (
            self.survival ** (last - born) * (1 - self.detection) ** misses * ratio ** len(seen)
        )
        weight *= 1 - self.survival if last < len(self.scans) - 1 else 1
        weight *= self.pause_odds(label, rows) / np.prod([self.clutter_at(row) for row in rows])
        weight *= self.lapse_odds(rows) * self.hiding_odds(rows, last)
        levels, regimes = np.divmod(np.array(regimes, int), len(self.accelerations))
        chance, scale = self.outliers or (0, 1)
        weight *= np.where(levels, chance, 1 - chance).prod()
        gaps, count = np.diff([born] + [scan for scan, _ in seen]), len(self.accelerations)
        steps = [integrator([self.accelerations[r]], 1, gap) for r, gap in zip(regimes, gaps)]
        if count > 1 and len(regimes):
            rates = (1 - count * np.eye(count)) / (count - 1) / self.duration
            changes = zip(regimes, regimes[1:], gaps[1:])
            weight *= np.prod([expm(rates * gap)[a, b] for a, b, gap in changes]) / count
        noises = (self.noise * np.where(levels, scale, 1)) ** 2
        views = [(n, np.eye(1, 2), noises[n - 1], [z]) for n, (_, z) in enumerate(seen, 1)]
        prior = np.array([position, 0.0]), np.diag([std, self.speed]) ** 2
        return weight * np.exp(joint_gaussian(*prior, steps, views)[0])

    def labels(self):
        return list(itertools.product(range(len(self.scans)), range(len(self.sites))))

    def partitions(self, row=0, tracks=()):
        """Every set of (label, rows) tracks. A detection in none is clutter."""
        if row == len(self.detections()):
            yield tracks
            return
        scan, used = self.detections()[row][0], {label for label, _ in tracks}
        yield from self.partitions(row + 1, tracks)
        for index, (label, rows) in enumerate(tracks):
            if self.detections()[rows[-1]][0] < scan:
                grown = (*tracks[:index], (label, (*rows, row)), *tracks[index + 1 :])
                yield from self.partitions(row + 1, grown)
        free = [label for label in self.labels() if label[0] <= scan and label not in used]
        for label in free + [None] * bool(self.rate):
            yield from self.partitions(row + 1, (*tracks, (label, (row,))))

    def endings(self, label, rows):
        """Each (last scan, regimes, weight) that a track can have."""
        first = self.detections()[rows[-1]][0] if rows else label[0]
        paths = itertools.product(
            range(len(self.accelerations) * (1 + bool(self.outliers))),
            repeat=len(rows) - (label is None),
        )
        for regimes, last in itertools.product(paths, range(first, len(self.scans))):
            yield last, regimes, self.weight(label, rows, last, regimes)

    def hypotheses(self):
        """Every history, as a set of (label, rows, last scan, regimes), and its probability."""
        weights = {}
        for tracks in self.partitions():
            unseen = [(label, ()) for label in self.labels() if label not in dict(tracks)]
            choices = [
                [((*own, last, regimes), weight) for last, regimes, weight in self.endings(*own)]
                + [(None, 1.0)] * (not own[1])
                for own in (*tracks, *unseen)
            ]
            for choice in itertools.product(*choices):
                history = frozenset(track for track, _ in choice if track)
                weights[history] = np.prod([weight for _, weight in choice])
        total = sum(weights.values())
        return {history: weight / total for history, weight in weights.items()}

    def marginals(self):
        """Each detection's probability of being real, and each scan's mean number of objects."""
        real, counts = np.zeros(len(self.detections())), np.zeros(len(self.scans))
        unseen = self.survival * (1 - self.detection)
        for history, probability in self.hypotheses().items():
            for label, rows, last, _ in history:
                real[list(rows)] += probability
                first = label[0] if label else self.detections()[rows[0]][0]
                counts[first : last + 1] += probability
                for scan in range(0 if label else first):
                    share = (
                        self.undetected(scan) * unseen ** (first - scan) / self.undetected(first)
                    )
                    counts[scan] += probability * share
        for born, last in itertools.combinations_with_replacement(range(len(self.scans)), 2):
            death = 1 - self.survival if last < len(self.scans) - 1 else 1
            counts[born : last + 1] += (
                self.rate * (1 - self.detection) * unseen ** (last - born) * death
            )
        return real, counts


TINY_SCANS = [[0.3, 1.9], [1.1, 2.4], [1.7, 3.4]]
TINY_SCENES = {
    "sites": TinyScene([[0.3], [1.1, 2.4], [1.7]], sites=[(0.3, 0.0), (0.2, 2.0)]),
    "anywhere": TinyScene([*TINY_SCANS, [2.9]], rate=1.0),
    "both": TinyScene(TINY_SCANS, sites=[(0.25, 1.0)], rate=0.6),
    "regimes": TinyScene(TINY_SCANS, rate=1.0, accelerations=(0.2, 3.0)),
    "outliers": TinyScene(
        [[0.3, 1.9], [1.1, 4.4], [1.7]], rate=2.5, accelerations=(0.2, 2.0), outliers=(0.3, 4.0)
    ),
    "echoes": TinyScene(TINY_SCANS, rate=1.0, clutter=0.5, echo=(0.3, 1.2)),
}
GROUPS = (0.6, (0.97, 0.03)), (0.4, (0.1, 0.9))
GROUPED_SCENES = {
    "groups": TinyScene([[0.3], [1.1, 2.4], [1.7], [2.6, 3.1], [3.3]], rate=1.0, groups=GROUPS),
    "groups at sites": TinyScene([[0.3], [1.1, 1.6], [], [2.6]], sites=[(0.3, 0.5)], groups=GROUPS),
}
"""For the default method alone."""
FAINT_SCENES = {
    "anywhere": TinyScene([[0.3], [1.1, 2.4], [1.7], [2.6, 3.1], [3.3]], rate=1.0, faint=(1, 3, 6)),
    "at sites": TinyScene([[0.3], [1.1, 1.6], [], [2.6]], sites=[(0.3, 0.5)], faint=(2, 3)),
}
"""Likewise."""
HIDING_SCENES = {
    "anywhere": TinyScene([[0.3], [1.1, 4.4], [], [], [3.3, 5.0]], rate=1.0, hiding=(0.4, 3.0)),
    "at sites": TinyScene([[0.3], [1.1, 1.6], [], [2.6]], sites=[(0.3, 0.5)], hiding=(0.5, 2.0)),
}
"""Likewise."""
