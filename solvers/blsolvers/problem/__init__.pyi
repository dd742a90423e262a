from .arrays import Bounds as Bounds, Flags as Flags, Floats as Floats, Ints as Ints, finite as finite
from .bilevel import Follower as Follower, Problem as Problem
from .budget import Budget as Budget, OutOfTime as OutOfTime
from .program import Program as Program
from .response import Engine as Engine, Response as Response, Termination as Termination
