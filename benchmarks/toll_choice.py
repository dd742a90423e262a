"""Which links to toll, on Hearn and Ramana's nine nodes."""

import argparse
from dataclasses import replace

import blmodels as bl
from benchmarks.applications import span
from benchmarks.data import data_file
from blmodels.traffic.parts import TollRange


def nine_nodes(most_tolled: int) -> bl.traffic.Network:
    network = bl.traffic.read_network(data_file("planning", "nine-node.dat"))
    return replace(network, tolled=dict.fromkeys(network.links, TollRange(0, 20)), max_tolled=most_tolled)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=10)
    parser.add_argument("--most", type=int, nargs="+", default=[1, 3, 5], help="the numbers of tolls")
    options = parser.parse_args()
    print("| Tolls, of 18 | Least total time | Seeds that reach it | Worst | Seconds |")
    print("|---:|---:|---:|---:|---:|")
    for most in options.most:
        network = nine_nodes(most)
        models = (bl.traffic.design_model(network) for _ in range(options.seeds))
        results = [bl.solve(model, seed=seed) for seed, model in enumerate(models, start=1)]
        found = [result.objective for result in results]
        hits = sum(objective < min(found) + 1e-3 for objective in found)
        seconds = span([result.seconds for result in results], ".0f")
        print(
            f"| {most} | {min(found):.3f} | {hits} of {len(found)} | {max(found):.3f} | {seconds} |",
            flush=True,
        )
