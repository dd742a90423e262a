"""The figures in Koh (2007), and the best values known. They are for comparison, and reach no solver."""

from typing import NamedTuple


class Published(NamedTuple):
    method: str
    mean: float
    sd: float | None = None
    hit_rate: float | None = None
    follower_solves: int | None = None
    point: dict[str, float] | None = None


class Entry(NamedTuple):
    table: str
    best_known: float
    published: tuple[Published, ...]  # the paper's own comes last


CAPTIONS = {
    "III": "Seven test problems",
    "V": "Tolls on seven links",
    "VII": "Capacity on sixteen links",
    "VIII": "Capacity in Sioux Falls",
}
PAPER = "paper's DEBLP"
GENETIC_16_LINK = Published("Cree et al. 1996", 519.03, sd=0.403, follower_solves=10_000)


def _test_problem(optimum: float, objective: float, point: dict[str, float] | None = None) -> Entry:
    return Entry("III", optimum, (Published(PAPER, objective, None, 1.0, 800, point),))


def _tolls(method: str, *tolls: float, follower_solves: int | None = None) -> Published:
    point = {f"toll[{link}]": toll for link, toll in enumerate(tolls, start=1)}
    return Published(method, 628.60, follower_solves=follower_solves, point=point)


ENTRIES = {
    "p1": _test_problem(81.327869, 81.33),
    "p2": _test_problem(-1, -1),
    "p3": _test_problem(100, 100),
    "p4": _test_problem(17, 17),
    "p5": _test_problem(9, 9),
    "p6": _test_problem(5, 2, {"x": 4, "follower.y": 3}),
    "p7": _test_problem(0, 0),
    "toll-7-link": Entry(
        "V",
        628.599683,
        (
            _tolls("Yang, Lam 1996", 3.820, 4.265, 0.472, 0.476, 0.294, 0.472, 0.294),
            _tolls("Lawphongpanich, Hearn 2004", 2.667, 3.548, 0.038, 0.154, 0.116, 0.038, 0.116),
            _tolls("Yin 2000", 4.324, 4.976, 0.035, 1.759, 0.016, 0.127, 0.013),
            _tolls(PAPER, 3.824, 3.920, 0.564, 0.462, 0.145, 0.396, 0.111, follower_solves=1000),
        ),
    ),
    "design-16-link": Entry(
        "VII",
        522.64391,
        (
            Published("Chiou 2005", 534.0, follower_solves=29),
            Published("Meng et al. 2000", 532.71, follower_solves=4000),
            Published("Friesz et al. 1992", 528.49, follower_solves=24_300),
            GENETIC_16_LINK,
            Published(PAPER, 522.71, sd=1.34, follower_solves=3000),
        ),
    ),
    "design-sioux-falls": Entry(
        "VIII",
        80.740247,
        (
            Published("Chiou 2005", 82.57, follower_solves=10),
            Published("Meng et al. 2000", 81.75, follower_solves=2000),
            Published("Friesz et al. 1992", 80.87, follower_solves=3900),
            Published(PAPER, 80.74, sd=0.002, follower_solves=1600),
        ),
    ),
}
