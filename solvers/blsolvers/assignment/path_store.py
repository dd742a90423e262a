"""A set of paths, laid out as the kernels need it."""

from typing import NamedTuple

import numpy as np

from blsolvers.assignment.compiling import Indices, check_indices
from blsolvers.assignment.graph import PathFlows
from blsolvers.problem import Floats


class PathStore(NamedTuple):
    """`PathFlows` with spare room at the end of all but `pair_start`."""

    pair_start: Indices
    link_start: Indices
    links: Indices
    flow: Floats

    @classmethod
    def empty(cls, pairs: int) -> "PathStore":
        return cls(
            np.zeros(pairs + 1, np.uint32), np.zeros(1, np.uint32), np.empty(0, np.uint32), np.empty(0)
        )

    @classmethod
    def copy_of(cls, paths: PathFlows, pairs: int, links: int) -> "PathStore":
        if len(paths.pair_start) != pairs + 1:
            raise ValueError("The starting paths belong to another graph.")
        check_indices(paths.links, links, "links")
        # With room from the outset, the arrays serve every pass. Fresh memory is slow to touch.
        store = cls.empty(pairs).blank_with_room(len(paths.flow) + pairs, len(paths.links))
        store.pair_start[:] = paths.pair_start
        store.link_start[: len(paths.link_start)] = paths.link_start
        store.links[: len(paths.links)] = paths.links
        store.flow[: len(paths.flow)] = paths.flow
        return store

    def size(self) -> tuple[int, int]:
        """The number of paths, and of links along them."""
        paths = self.pair_start.item(-1)
        return paths, self.link_start.item(paths)

    def blank_with_room(self, paths: int, links: int) -> "PathStore":
        """A store to write into, made of this one's arrays where they are long enough."""
        pair_start, link_start, path_links, flow = self
        if len(flow) < paths:
            flow, link_start = np.empty(2 * paths), np.empty(2 * paths + 1, np.uint32)
            link_start[0] = 0
        if len(path_links) < links:
            path_links = np.empty(2 * links, np.uint32)
        return PathStore(pair_start, link_start, path_links, flow)

    def with_more_links(self) -> "PathStore":
        links = np.empty(2 * len(self.links), np.uint32)
        links[: len(self.links)] = self.links
        return self._replace(links=links)

    def trimmed(self) -> PathFlows:
        paths, links = self.size()
        return PathFlows(
            self.pair_start.astype(np.int32),
            self.link_start[: paths + 1].astype(np.int32 if links < 2**31 else np.int64),
            self.links[:links].astype(np.int32),
            self.flow[:paths].copy(),
        )
