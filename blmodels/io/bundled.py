"""The instances of Koh (2007) that come with the package."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

_PACKAGE = Path(__file__).parents[1]
# A wheel carries the instances inside the package; a checkout has them beside it.
FOLDER = _PACKAGE / "_instances" if (_PACKAGE / "_instances").is_dir() else _PACKAGE.parent / "instances"


@dataclass(frozen=True)
class Instance:
    file: str
    description: str
    settings: dict[str, Any] = field(default_factory=dict)  # the paper's for DEBLP, if not the usual ones


INSTANCES = {
    "p1": Instance("p1.py", "An unconstrained quadratic follower"),
    "p2": Instance("p2.py", "A follower that tracks the leader within quadratic constraints"),
    "p3": Instance("p3.py", "A leader's constraint on the follower's answer"),
    "p4": Instance("p4.py", "A follower that is infeasible for half of the leader's choices"),
    "p5": Instance("p5.py", "Three linear constraints, all the leader's"),
    "p6": Instance("p6.py", "The same three constraints, all the follower's"),
    "p7": Instance("p7.py", "A linear leader with two optima"),
    "toll-7-link": Instance(
        "toll-7-link.dat",
        "Tolls on seven links",
        {"population": 20, "mutation": 0.8, "crossover": 0.9, "generations": 50},
    ),
    "design-16-link": Instance(
        "design-16-link.dat",
        "Capacity on sixteen links",
        {"population": 20, "mutation": 0.9, "crossover": 0.99, "generations": 150},
    ),
    "design-sioux-falls": Instance(
        "design-sioux-falls.dat",
        "Capacity on ten links of Sioux Falls",
        {"population": 20, "mutation": 0.8, "crossover": 0.9, "generations": 80},
    ),
}
