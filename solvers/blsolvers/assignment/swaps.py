"""Kernels that reduce the choice between known paths to a few swaps, and carry the result back.

Moving trips from a pair's busiest path to another of its paths changes only the links where the two
differ. Thousands of pairs differ in just the same links, and are merged into one swap. Swap `s` takes flow
from `links[bounds[2s]:bounds[2s + 1]]` and gives it to `links[bounds[2s + 1]:bounds[2s + 2]]`. That saves
`saving[s]`, apart from the waits. An elastic pair has one more, which takes from nowhere, and gives to its
busiest path and to its demand curve, as if that were a link.

Equal differences are found by summing a random key per link. A collision, at odds of 2**-63, would spoil
one step, not the equilibrium.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from blsolvers.assignment.compiling import inlined, kernel, subroutine
from blsolvers.assignment.costs import Keys
from blsolvers.assignment.path_flows import Indices
from blsolvers.assignment.pricing import Arrays
from blsolvers.problem import Flags, Floats

_NOWHERE = np.uint32(2**32 - 1)
_ONE = np.uint32(1)
_SCATTER = np.uint64(0x9E3779B97F4A7C15)  # odd, so that different pairs get different keys


class Swaps(NamedTuple):
    key: Keys
    bounds: Indices
    links: Indices
    saving: Floats
    least: Floats  # the limits of each swap's shift, in car equivalents
    greatest: Floats


@subroutine
def _hash_table(entries: int) -> Indices:
    size = 2
    while size < 2 * entries:
        size *= 2
    return np.zeros(size, np.uint32)


@inlined
def _place_of(key: np.uint64, table: Indices, swap_key: Keys) -> int:
    """In a table of swaps counted from 1, by open addressing."""
    place = int(np.int64(key)) & (len(table) - 1)
    while table[place] and swap_key[table[place] - 1] != key:
        place = (place + 1) & (len(table) - 1)
    return place


@inlined
def _before(step: np.uint32, back: Indices) -> np.uint32:
    return np.uint32(step - back[step]) if back[step] else _NOWHERE


@inlined
def _since_parting(
    one: np.uint32, other: np.uint32, link: Indices, back: Indices, out: Indices, uses: NDArray[np.uint8]
) -> tuple[np.uint32, np.uint32]:
    """Write the links to two steps since they parted as `out[:ones]` and `out[others:]`, counting uses."""
    ones, others = np.uint32(0), np.uint32(len(out))
    while one != other and one != _NOWHERE and other != _NOWHERE and link[one] == link[other]:
        one, other = _before(one, back), _before(other, back)
    while one != other:
        while np.uint32(one + _ONE) > np.uint32(other + _ONE):  # nowhere comes first
            out[ones] = crossed = link[one]
            uses[crossed] += 1
            one, ones = _before(one, back), np.uint32(ones + _ONE)
        while np.uint32(other + _ONE) > np.uint32(one + _ONE):
            others = np.uint32(others - _ONE)
            out[others] = crossed = link[other]
            uses[crossed] += 1
            other = _before(other, back)
    return ones, others


@inlined
def _keep_unshared(
    side: Indices,
    first: np.uint32,
    end: np.uint32,
    uses: NDArray[np.uint8],
    constant: Floats,
    kind: int,
    out: Indices,
    filled: np.uint32,
) -> tuple[np.uint32, float]:
    """Paths that have parted may meet again. Returns how full `out` then is, and the kept links' cost."""
    cost = 0.0
    for slot in range(first, end):
        out[filled] = crossed = side[slot]
        is_own, uses[crossed] = uses[crossed] == 1, 0
        cost += constant[kind, crossed] * is_own
        filled = np.uint32(filled + is_own)
    return filled, cost


@kernel
def collect_swaps(
    tree_pairs: Indices,
    tree_class: Indices,
    forest: Arrays,
    path_key: Keys,
    constant: Floats,
    pce: Floats,
    is_elastic: Flags,
    demand: Floats,
    due: Floats,
    first_curve: int,
) -> tuple[tuple[Keys, Indices, Indices, Floats, Floats, Floats], Indices, Floats]:
    """Returns the fields of `Swaps`, then their members, and the members' room in vehicles.

    A member is a row (swap, path that gives, path that takes) with room (backwards, forwards).
    `due` are the trips that the pairs' costs call for. The first pair's demand curve is `first_curve`.
    """
    tree_start, pair_start, last_step, flow, link, back = forest
    count = longest = 0
    for pair in range(len(demand)):
        count += max(int(np.int64(pair_start[pair + 1] - pair_start[pair])) - 1 + is_elastic[pair], 0)
    for tree in range(len(tree_class)):
        longest = max(longest, int(np.int64(tree_start[tree + 1] - tree_start[tree])))
    members, room = np.empty((count, 3), np.uint32), np.empty((count, 2))
    table, swap_key = _hash_table(count), np.empty(count, np.uint64)
    founder = np.empty((count, 3), np.uint32)  # its first member, that one's class and its pair
    least, greatest = np.empty(count), np.empty(count)

    swaps = member = 0
    for tree in range(len(tree_class)):
        kind = tree_class[tree]
        for pair in range(tree_pairs[tree], tree_pairs[tree + 1]):
            first, end = pair_start[pair], pair_start[pair + _ONE]
            if end - first + is_elastic[pair] < 2:
                continue
            busiest, trips = first, 0.0
            for path in range(first, end):
                trips += flow[path]
                if flow[path] > flow[busiest]:
                    busiest = path
            # With the busiest path's trips shared out beforehand, the swaps' limits are independent.
            share = stopping = flow[busiest] / (end - first + is_elastic[pair] - _ONE)
            if is_elastic[pair] and due[pair] < 0.5 * trips:  # shared out, they would only dwindle
                share, stopping = 0.0, flow[busiest]
            for path in range(first, end):
                if path != busiest:
                    key = path_key[path] - path_key[busiest]
                    is_reversed, own = -key < key, flow[path]
                    key = -key if is_reversed else key
                    giver, backwards = (path, share) if is_reversed else (busiest, own)
                    taker, forwards = (busiest, own) if is_reversed else (path, share)
                elif is_elastic[pair]:
                    key = np.uint64(first_curve + pair) * _SCATTER
                    giver, taker = _NOWHERE, path
                    backwards, forwards = stopping, max(demand[pair] - trips, 0.0)
                else:
                    continue
                place = _place_of(key, table, swap_key)
                if not table[place]:
                    swap_key[swaps], least[swaps], greatest[swaps] = key, 0.0, 0.0
                    founder[swaps, 0], founder[swaps, 1], founder[swaps, 2] = member, kind, pair
                    swaps += 1
                    table[place] = swaps
                swap = table[place] - 1
                least[swap] -= pce[kind] * backwards
                greatest[swap] += pce[kind] * forwards
                members[member, 0], members[member, 1], members[member, 2] = swap, giver, taker
                room[member, 0], room[member, 1] = backwards, forwards
                member += 1

    bounds, saving = np.zeros(2 * swaps + 1, np.uint32), np.empty(swaps)
    sides, uses = np.empty(longest, np.uint32), np.zeros(constant.shape[1], np.uint8)
    links, filled = np.empty(16 * swaps + longest + 1, np.uint32), np.uint32(0)
    for swap in range(swaps):
        kind, giver, taker = founder[swap, 1], members[founder[swap, 0], 1], members[founder[swap, 0], 2]
        giving = _NOWHERE if giver == _NOWHERE else last_step[giver]
        gives, takes = _since_parting(giving, last_step[taker], link, back, sides, uses)
        if filled + gives + longest - takes >= len(links):
            written, links = links, np.empty(2 * len(links), np.uint32)
            for slot in range(filled):
                links[slot] = written[slot]
        filled, given_up = _keep_unshared(sides, np.uint32(0), gives, uses, constant, kind, links, filled)
        bounds[2 * swap + 1] = filled
        last = np.uint32(longest)
        filled, taken_on = _keep_unshared(sides, takes, last, uses, constant, kind, links, filled)
        if giver == _NOWHERE:
            links[filled] = first_curve + founder[swap, 2]
            filled = np.uint32(filled + _ONE)
        bounds[2 * swap + 2], saving[swap] = filled, given_up - taken_on
    return (swap_key[:swaps], bounds, links[:filled], saving, least[:swaps], greatest[:swaps]), members, room


@kernel
def merge_swaps(
    key: Keys, lengths: Indices, links: Indices, saving: Floats, least: Floats, greatest: Floats
) -> tuple[tuple[Keys, Indices, Indices, Floats, Floats, Floats], Indices]:
    """The different ones of several sectors' swaps, written over them, and which one each became."""
    table, merged = _hash_table(len(key)), np.empty(len(key), np.uint32)
    bounds, swaps, end = np.zeros(len(lengths) + 1, np.uint32), 0, 0
    for given in range(len(key)):
        start, end = end, end + lengths[2 * given] + lengths[2 * given + 1]
        place = _place_of(key[given], table, key)
        if table[place]:
            least[table[place] - 1] += least[given]
            greatest[table[place] - 1] += greatest[given]
        else:
            key[swaps], saving[swaps] = key[given], saving[given]
            least[swaps], greatest[swaps] = least[given], greatest[given]
            for slot in range(end - start):
                links[bounds[2 * swaps] + slot] = links[start + slot]
            for side in range(2):
                bounds[2 * swaps + side + 1] = bounds[2 * swaps + side] + lengths[2 * given + side]
            swaps += 1
            table[place] = swaps
        merged[given] = table[place] - 1
    kept = (key[:swaps], bounds[: 2 * swaps + 1], links, saving[:swaps], least[:swaps], greatest[:swaps])
    return kept, merged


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
        if giver != _NOWHERE:
            flow[giver] = max(flow[giver] - trips, 0.0)
        flow[taker] = max(flow[taker] + trips, 0.0)
