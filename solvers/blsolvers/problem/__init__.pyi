from .answer import Answer as Answer, Engine as Engine, Reply as Reply
from .arrays import (
    Bounds as Bounds,
    Flags as Flags,
    Floats as Floats,
    Ints as Ints,
    finite as finite,
    in_sequence as in_sequence,
    power_of_two as power_of_two,
)
from .bilevel import Follower as Follower, Leader as Leader, Problem as Problem, SmoothLeader as SmoothLeader
from .budget import Budget as Budget, OutOfTime as OutOfTime, StoppedBy as StoppedBy
from .compiled import (
    Buffered as Buffered,
    CachesStayBehind as CachesStayBehind,
    Compiled as Compiled,
    Matrix as Matrix,
    entry_rows as entry_rows,
    jacobian as jacobian,
)
from .interrupts import remembering_interrupts as remembering_interrupts
from .program import (
    DOMINANT as DOMINANT,
    SOLVERS_TOLERANCE as SOLVERS_TOLERANCE,
    Derivatives as Derivatives,
    Norm as Norm,
    Program as Program,
    units as units,
)
from .rows import (
    Box as Box,
    Misses as Misses,
    Rows as Rows,
    Stack as Stack,
    box_around as box_around,
)
from .tasks import (
    Answers as Answers,
    Effort as Effort,
    Escape as Escape,
    Guess as Guess,
    Outcome as Outcome,
    Polish as Polish,
    Respond as Respond,
    Steps as Steps,
    Task as Task,
    Try as Try,
    rank as rank,
)
from .tolerance import (
    NEAR as NEAR,
    ROUNDING as ROUNDING,
    Domain as Domain,
    RowsInDomain as RowsInDomain,
    SymbolicRows as SymbolicRows,
    sizes as sizes,
)
