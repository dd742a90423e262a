"""A model for SCIP as plain data, which another process can be sent."""

from dataclasses import dataclass, field

from blsolvers.backends.polynomial import Terms


@dataclass
class Formulation:
    variables: list[tuple[float, float, bool]] = field(default_factory=list)  # bounds, and whether whole
    rows: list[tuple[float, Terms, float]] = field(default_factory=list)
    # A function's name or a power, its argument, and the variable that equals the result.
    definitions: list[tuple[str | float, Terms, int]] = field(default_factory=list)
    exclusive: list[list[int]] = field(default_factory=list)  # at most one of each is not 0
    objective: Terms = field(default_factory=dict)  # linear, and minimised
