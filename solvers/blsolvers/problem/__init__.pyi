from .arrays import Bounds as Bounds, Flags as Flags, Floats as Floats, Ints as Ints, finite as finite
from .bilevel import Follower as Follower, Problem as Problem
from .budget import Budget as Budget, OutOfTime as OutOfTime
from .outcome import Effort as Effort, Outcome as Outcome, rank as rank
from .program import Program as Program
from .response import (
    Engine as Engine,
    Response as Response,
    Responses as Responses,
    Termination as Termination,
)
from .structure import Property as Property
from .tasks import Evaluate as Evaluate, LowerLevel as LowerLevel, Steps as Steps, Task as Task
