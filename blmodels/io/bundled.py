"""The instances of Koh (2007) that come with the package."""

from pathlib import Path
from typing import Any, NamedTuple

_PACKAGE = Path(__file__).parents[1]
# A wheel carries the instances inside the package; a checkout has them beside it.
FOLDER = _PACKAGE / "_instances" if (_PACKAGE / "_instances").is_dir() else _PACKAGE.parent / "instances"


class Instance(NamedTuple):
    file: str
    description: str
    paper: tuple[float, ...] = ()  # its settings for DEBLP, if they are not the usual ones

    @property
    def settings(self) -> dict[str, Any]:
        return dict(zip(("population", "mutation", "crossover", "generations"), self.paper, strict=False))


INSTANCES = {
    "p1": Instance("p1.py", "An unconstrained quadratic follower"),
    "p2": Instance("p2.py", "A follower that tracks the leader within quadratic constraints"),
    "p3": Instance("p3.py", "A leader's constraint on the follower's answer"),
    "p4": Instance("p4.py", "A follower that is infeasible for half of the leader's choices"),
    "p5": Instance("p5.py", "Three linear constraints, all the leader's"),
    "p6": Instance("p6.py", "The same three constraints, all the follower's"),
    "p7": Instance("p7.py", "A linear leader with two optima"),
    "toll-7-link": Instance("toll-7-link.dat", "Tolls on seven links", (20, 0.8, 0.9, 50)),
    "design-16-link": Instance("design-16-link.dat", "Capacity on sixteen links", (20, 0.9, 0.99, 150)),
    "design-sioux-falls": Instance(
        "design-sioux-falls.dat", "Capacity on ten links of Sioux Falls", (20, 0.8, 0.9, 80)
    ),
}
