"""Independent convex followers side by side, as one programme whose blocks are solved together."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, NamedTuple, overload

import numpy as np
from scipy import sparse

from blsolvers.problem.arrays import Flags, Floats, Ints
from blsolvers.problem.compiled import CachesStayBehind
from blsolvers.problem.graph import Graph
from blsolvers.problem.graph_levels import GraphProgram
from blsolvers.problem.response import Response, Responses, Termination


class Blocks(NamedTuple):
    """Where each block's variables and rows begin, and where the last one's end."""

    columns: Ints
    rows: Ints

    @classmethod
    def of(cls, variables: Sequence[int] | Ints, rows: Sequence[int] | Ints) -> "Blocks":
        return cls(*(np.r_[0, np.cumsum(sizes, dtype=int)] for sizes in (variables, rows)))

    def slices(self, k: int) -> tuple[slice, slice]:
        return slice(*self.columns[k : k + 2].tolist()), slice(*self.rows[k : k + 2].tolist())

    def member(self, whole: Response, k: int) -> Response:
        """Block k's share of a batch's response."""
        (columns, rows), state = self.slices(k), {}
        if "basic" in whole.state:
            state = {"basic": whole.state["basic"][columns], "basic_rows": whole.state["basic_rows"][rows]}
        objective, duals = (
            float(whole.state["objectives"][k]),
            (whole.duals[rows], whole.bound_duals[columns]),
        )
        return Response(whole.status, whole.y[columns], objective, *duals, state=state)


@dataclass(frozen=True, eq=False)
class Batch(CachesStayBehind):
    """A batch's response has its members' arrays in sequence, and their `objectives` in its state."""

    program: GraphProgram  # with an objective for each member
    members: Ints  # the followers' numbers
    blocks: Blocks
    degrees: Floats  # as in GraphProgram, by member
    units: Floats  # the variables' typical sizes

    @cached_property
    def derived(self) -> dict[Any, Any]:
        """What this process has built from it, such as matrices that no x changes."""
        return {}

    @cached_property
    def column_block(self) -> Ints:
        return np.repeat(np.arange(self.members.size), np.diff(self.blocks.columns))

    @cached_property
    def row_block(self) -> Ints:
        return np.repeat(np.arange(self.members.size), np.diff(self.blocks.rows))

    def places(self, chosen: Flags) -> tuple[Ints, Ints]:
        """The variables and the rows of these members."""
        return np.flatnonzero(chosen[self.column_block]), np.flatnonzero(chosen[self.row_block])

    def part(self, chosen: Flags) -> "Batch":
        if chosen.all():
            return self
        columns, rows = self.places(chosen)
        graph = self._graph_of(np.flatnonzero(chosen), columns, rows)
        program = self._program_of(graph, columns, rows, self.degrees[chosen].max())
        blocks = Blocks.of(*(np.diff(starts)[chosen] for starts in self.blocks))
        return Batch(program, self.members[chosen], blocks, self.degrees[chosen], self.units[columns])

    def member(self, k: int) -> GraphProgram:
        """Its own graph is cut out only if it must be solved alone."""
        columns, rows = self.blocks.slices(k)
        return self._program_of(partial(self._graph_of, k, columns, rows), columns, rows, self.degrees[k])

    def _graph_of(self, members: Ints | int, columns: Ints | slice, rows: Ints | slice) -> Graph:
        graph, given = self.program.graph, self.program.given
        outputs = sparse.csr_array(graph.outputs[np.r_[members, self.members.size + np.r_[rows]]])
        return graph.part(outputs, np.r_[:given, given + np.r_[columns]])

    def _program_of(
        self, source: Any, columns: Ints | slice, rows: Ints | slice, degree: float
    ) -> GraphProgram:
        whole = self.program
        by_column = {name: getattr(whole, name)[columns] for name in ("lower", "upper", "integer", "initial")}
        by_row = {name: getattr(whole, name)[rows] for name in ("row_lower", "row_upper", "convex_rows")}
        return replace(whole, source=source, degree=float(degree), **by_column, **by_row)

    def joined(self, responses: Sequence[Response]) -> Response:
        """Its members' responses as a start. Missing duals are 0."""
        counts = np.diff(self.blocks.rows).tolist()
        duals = [
            one.duals if one.duals.size == n else np.zeros(n)
            for one, n in zip(responses, counts, strict=True)
        ]
        keys = ("basic", "basic_rows") if all("basic" in one.state for one in responses) else ()
        state = {key: np.concatenate([one.state[key] for one in responses]) for key in keys}
        y = np.concatenate([one.y for one in responses])
        return Response(Termination.SOLVED, y, duals=np.concatenate(duals), state=state)


@dataclass(frozen=True, eq=False)
class Stacked(CachesStayBehind, Sequence[Response]):
    """All the followers' responses, kept by batch. They are taken apart only if one is asked for."""

    parts: tuple[Response, ...]
    layout: tuple[tuple[Ints, Blocks], ...]  # each batch's members and blocks

    @classmethod
    def of(cls, batches: Sequence[Batch], parts: Sequence[Response]) -> "Stacked":
        return cls(tuple(parts), tuple((batch.members, batch.blocks) for batch in batches))

    @cached_property
    def _each(self) -> list[Response]:
        each = {
            i: blocks.member(part, k)
            for part, (members, blocks) in zip(self.parts, self.layout, strict=True)
            for k, i in enumerate(members.tolist())
        }
        return [each[i] for i in range(len(each))]

    def __len__(self) -> int:
        return sum(members.size for members, _ in self.layout)

    def __iter__(self) -> Iterator[Response]:
        return iter(self._each)

    @overload
    def __getitem__(self, index: int) -> Response: ...

    @overload
    def __getitem__(self, index: slice) -> Sequence[Response]: ...

    def __getitem__(self, index: int | slice) -> Response | Sequence[Response]:
        return self._each[index]


def in_bulk(responses: Responses) -> Responses:
    """For a question about all of them, to which a batch's response gives the same answer as its members'."""
    return responses.parts if isinstance(responses, Stacked) else responses


def part_of(responses: Responses, batches: Sequence[Batch], k: int) -> Response:
    """Batch k's response, however the followers' are kept."""
    if isinstance(responses, Stacked):
        return responses.parts[k]
    return batches[k].joined([responses[i] for i in batches[k].members.tolist()])
