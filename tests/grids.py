"""A made-up power grid."""

from benchmarks.problems.studies.attacks import Grid, Line


def ring(buses=10):
    """With a chord from every other bus, and a plant at every third."""
    ends = [(i, (i + 1) % buses) for i in range(buses)] + [(i, (i + 3) % buses) for i in range(0, buses, 2)]
    lines = [Line(*pair, 400.0 + 90 * (k % 4), 55.0 + 20 * (7 * k % 5)) for k, pair in enumerate(ends)]
    return Grid(
        [30.0 + 11 * (5 * i % 7) for i in range(buses)], [(i, 190.0) for i in range(0, buses, 3)], lines
    )
