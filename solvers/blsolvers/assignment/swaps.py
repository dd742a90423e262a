"""Kernels that reduce the choice between known paths to a few swaps, and carry the answer back.

Moving trips from a pair's busiest path to another of its paths changes only the links where the two
differ. Thousands of pairs differ in just the same links, and are merged into one swap. Swap `s` takes flow
from `links[bounds[2s]:bounds[2s + 1]]` and gives it to `links[bounds[2s + 1]:bounds[2s + 2]]`.
"""

import numpy as np

from blsolvers.assignment.compiling import Indices, Keys, kernel, subroutine
from blsolvers.problem import Floats


@subroutine
def _append_difference(
    path: int, other: int, link_start: Indices, links: Indices, mark: Indices, out: Indices, start: int
) -> int:
    """Write the links that `path` has and `other` lacks. A link marked `other + 1` is always on `other`."""
    for slot in range(link_start[other], link_start[other + 1]):
        mark[links[slot]] = other + 1
    end = start
    for slot in range(link_start[path], link_start[path + 1]):
        out[end] = links[slot]
        end += mark[links[slot]] != other + 1
    return end


@kernel
def collect_swaps(
    pair_start: Indices, link_start: Indices, links: Indices, flow: Floats, path_key: Keys, link_count: int
) -> tuple[Indices, Indices, Floats, Floats, Indices, Floats]:
    """Returns the swaps' bounds, links, and least and greatest shifts; then their members and members' room.

    A member is a row (swap, path that gives, path that takes) with room (backwards, forwards). Equal
    differences are found by summing a random key per link. A collision, at odds of 2**-63, would spoil one
    step, not the answer.
    """
    pairs = len(pair_start) - 1
    count = pair_start[pairs] - pairs  # every pair has a path
    members = np.empty((count, 3), np.uint32)
    room = np.empty((count, 2), np.float64)
    table_size = 2
    while table_size < 2 * count:
        table_size *= 2
    table = np.zeros(table_size, np.uint32)  # swap + 1, by open addressing
    swap_key = np.empty(count, np.uint64)
    founder = np.empty(count, np.uint32)
    least = np.empty(count, np.float64)
    greatest = np.empty(count, np.float64)

    swaps = member = most_links = 0
    for pair in range(pairs):
        first, end = pair_start[pair], pair_start[pair + 1]
        if end - first < 2:
            continue
        busiest = first
        for path in range(first, end):
            if flow[path] > flow[busiest]:
                busiest = path
        # With the busiest path's trips shared out beforehand, the swaps' limits are independent.
        share = flow[busiest] / (end - first - 1)
        for path in range(first, end):
            if path == busiest:
                continue
            key = path_key[path] - path_key[busiest]
            giver, taker, backwards, forwards = busiest, path, flow[path], share
            if -key < key:
                key, giver, taker, backwards, forwards = -key, taker, giver, forwards, backwards
            place = np.int64(key) & (table_size - 1)
            while table[place] and swap_key[table[place] - 1] != key:
                place = (place + 1) & (table_size - 1)
            if not table[place]:
                swap_key[swaps], founder[swaps], least[swaps], greatest[swaps] = key, member, 0.0, 0.0
                swaps += 1
                table[place] = swaps
                most_links += link_start[giver + 1] + link_start[taker + 1]
                most_links -= link_start[giver] + link_start[taker]
            swap = table[place] - 1
            least[swap] -= backwards
            greatest[swap] += forwards
            members[member, 0], members[member, 1], members[member, 2] = swap, giver, taker
            room[member, 0], room[member, 1] = backwards, forwards
            member += 1

    bounds = np.zeros(2 * swaps + 1, np.uint32)
    swap_links = np.empty(most_links, np.uint32)
    mark = np.zeros(link_count, np.uint32)
    for side in range(2 * swaps):
        row = founder[side // 2]
        this, other = members[row, 1 + side % 2], members[row, 2 - side % 2]
        bounds[side + 1] = _append_difference(this, other, link_start, links, mark, swap_links, bounds[side])
    return bounds, swap_links, least[:swaps], greatest[:swaps], members, room


@kernel
def share_out(
    shift: Floats, least: Floats, greatest: Floats, members: Indices, room: Floats, flow: Floats
) -> None:
    """Move each swap's shift between its members' paths, in proportion to their room."""
    for member in range(len(members)):
        swap, giver, taker = members[member, 0], members[member, 1], members[member, 2]
        if shift[swap] > 0:
            trips = room[member, 1] * (shift[swap] / greatest[swap])
        elif shift[swap] < 0:
            trips = -room[member, 0] * (shift[swap] / least[swap])
        else:
            continue
        flow[giver] = max(flow[giver] - trips, 0.0)
        flow[taker] = max(flow[taker] + trips, 0.0)
