"""Adds to the account what only the whole network shows: its costs, what is idle, what looks wrong."""

from typing import Any

import numpy as np

from blmodels.display.text import counted, listed, printable
from blmodels.io.data import shown
from blmodels.traffic.formats.format import TrafficData

_MOST_NAMED = 5


def complete_account(data: TrafficData, network: dict[str, Any]) -> None:
    """`network` holds the fields of a `Network`."""
    account = data.account
    account.applied += _trips(data, network) + _classes(network) + _default_curves(data, network)
    account.units = account.units or ["Times are in the unit of free_time, which is not named."]
    account.units.append(_costs(network))
    if not network["expandable"]:
        idle = ["cost_power", *["theta", "budget"] * (not network["candidates"])]
        if given := [name for name in idle if data.stated(name) is not None]:
            account.unused.append(f"{listed(given)}, with nothing to invest in")
    if data.stated("through_centroids") is not None and not (data.members("CENTROIDS") or data.zone_nodes):
        account.unused.append("through_centroids, with no centroids")
    if data.stated("toll_weight") is None and (count := np.count_nonzero(network["fixed_toll"])):
        account.warnings.append(
            f"The `toll` on {counted(int(count), 'link')} has no weight, so drivers ignore it. "
            "Set `toll_weight` to the time that a unit of it is worth, to 1 if classes have values of time, "
            "or to 0."
        )
    _doubt_one_sided_options(data)


def _trips(data: TrafficData, network: dict[str, Any]) -> list[str]:
    columns = (data.params[name].values for name in ("demand", "class_demand") if name in data.params)
    within = sum(trips for own in columns for key, trips in own.items() if trips and key[-1] == key[-2])
    within *= data.stated("demand_scale") or 1
    left_out = f", besides {within:,.9g} that end where they start and use no link" * bool(within)
    return [f"There are {network['graph'].demand.sum():,.9g} trips{left_out}."]


def _classes(network: dict[str, Any]) -> list[str]:
    sentences = []
    for number, (name, one) in enumerate(list(network["classes"].items())[: 2 * _MOST_NAMED]):
        barred = int(np.isinf(network["graph"].classes.extra_cost[number]).sum())
        facts = [f"value_of_time {one.value_of_time:g}", f"pce {one.pce:g}"]
        facts += [f"toll_factor {one.toll_factor:g}"] * (one.toll_factor != 1)
        facts += [f"distance_weight {one.distance_weight:g}"] * (
            one.distance_weight != network["distance_weight"]
        )
        facts += [f"barred from {counted(barred, 'link')}"] * bool(barred)
        sentences.append(f"Class {printable(name, 60)}: {', '.join(facts)}.")
    return sentences


def _default_curves(data: TrafficData, network: dict[str, Any]) -> list[str]:
    graph = network["graph"]
    is_bpr = (graph.delay > 0) & (graph.curve is None or graph.curve == 0)
    links = [network["links"][link] for link in np.flatnonzero(is_bpr).tolist()]
    counts = {
        "b is 0.15": sum(
            data.stated("b", link) is None and data.stated("delay", link) is None for link in links
        ),
        "power is 4": sum(data.stated("power", link) is None for link in links),
    }
    defaults = [f"{default} on {counted(count, 'link')}" for default, count in counts.items() if count]
    return [f"By default, {' and '.join(defaults)}."] * bool(defaults)


def _costs(network: dict[str, Any]) -> str:
    weights = {one.distance_weight for one in network["classes"].values()} or {network["distance_weight"]}
    distance = f"{min(weights):g}" if len(weights) == 1 else "their class's weight"
    money = " / value_of_time" * bool(network["classes"])
    terms = ["time", *[f"{distance} x length"] * any(weights)]
    terms += [f"{network['toll_weight']:g} x fixed_toll{money}"] * bool(network["toll_weight"])
    terms += [f"the leader's toll{money}"] * bool(network["tolled"])
    return f"Drivers minimise {' + '.join(terms)}."


def _doubt_one_sided_options(data: TrafficData) -> None:
    partner = {link: other for link, other in data.reverse_of.items() if link != other}
    partner |= {other: link for link, other in partner.items()}
    for name in ("TOLLED", "EXPANDABLE", "CANDIDATES"):
        links = members.values if (members := data.members(name)) else {}
        alone = [
            link
            for link in links
            if link in partner and link not in data.reverse_of and partner[link] not in links
        ]
        if alone:
            data.account.applied.append(
                f"{name} has {counted(len(alone), 'two-way link')} from A to B alone. "
                f"For both directions, list {shown(partner[alone[0]])} beside {shown(alone[0])}."
            )
