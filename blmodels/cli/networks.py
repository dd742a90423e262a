"""blmodels assign, blmodels convert, and the road networks of blmodels solve."""

import sys
import warnings
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import NamedTuple

from pyomo.core.base import BlockData

from blmodels.display.summary import layout, number
from blmodels.display.text import counted, listed, printable
from blmodels.errors import DataWarning, ModelError
from blmodels.io.output import require_outputs, write_each, write_text
from blmodels.io.result_file import FORMAT, as_json
from blmodels.io.text import FilePath
from blmodels.methods.load import load_network
from blmodels.model.follower import Follower
from blmodels.traffic.assignment import assign
from blmodels.traffic.network import Network, doubt_lines, summary_lines
from blmodels.traffic.results.dat import network_as_dat
from blmodels.traffic.results.handover import Handover, require_costs_file, require_flows_file, write_flows
from blsolvers.problem.interrupts import remembering_interrupts

_TOTALS = ("total_time", "weighted_time", "welfare", "total_trips")


class TrafficFiles(NamedTuple):
    flows: Sequence[Path]
    costs: Sequence[Path]

    @property
    def paths(self) -> list[Path]:
        return [*self.flows, *self.costs]

    def require(self, network: Network) -> None:
        for path in self.flows:
            require_flows_file(path, network)
        for path in self.costs:
            require_costs_file(path, network)

    def write(self, source: Handover, not_in_csv: Sequence[str] = ()) -> None:
        write_each(
            *(partial(write_flows, path, source._traffic(), not_in_csv) for path in self.flows),
            *(partial(source.save_costs, path) for path in self.costs),
        )


def run_assign(
    sources: Sequence[str],
    gap: float,
    engine: str,
    system_optimum: bool,
    files: TrafficFiles,
    print_json: bool,
    workers: int,
) -> int:
    require_outputs(files.paths, sources)
    files.require(network := _quietly_loaded(sources))
    with remembering_interrupts():
        found = assign(network, gap=gap, engine=engine, system_optimum=system_optimum, workers=workers)
    files.write(found, not_in_csv=("toll", "added"))  # nothing was done, so these are 0
    if print_json:
        figures = {name: value for name, value in vars(found).items() if value is not None}
        account = {name: own for name, own in vars(network.account).items() if name != "files"}
        print(as_json({"format": FORMAT} | figures | {"network": account}), end="")
    else:
        (_, size), *account_lines = summary_lines(network) + doubt_lines(network)
        unbuilt = f"; {counted(len(network.candidates), 'candidate')} not built" * bool(network.candidates)
        lines = [
            ("network", size + unbuilt),
            ("principle", "system optimum" if system_optimum else "user equilibrium"),
            *((name, number(total)) for name in _TOTALS if (total := getattr(found, name)) is not None),
            ("beckmann", f"{found.beckmann:.13g}"),
            ("relative_gap", f"{found.relative_gap:.2g}"),
            ("seconds", f"{found.seconds:.3f}"),
            ("engine", found.engine),
            *account_lines,
        ]
        print(layout(lines))
    if not found.converged:
        print(
            f"The relative gap did not reach {gap:g}, so these flows are no equilibrium to that precision.",
            file=sys.stderr,
        )
    return 0 if found.converged else 1


def run_convert(sources: Sequence[str], out: Path) -> None:
    require_outputs([out], sources)
    network = _quietly_loaded(sources)
    require_outputs([out], network.account.files)
    write_text(out, network_as_dat(network))
    print(network, file=sys.stderr)
    print(f"Wrote {counted(len(network.links), 'link')} to {printable(out, 500)}.", file=sys.stderr)


def _quietly_loaded(sources: Sequence[str]) -> Network:
    with warnings.catch_warnings(action="ignore", category=DataWarning):  # the summary has them
        return load_network(*sources)


class Roads:
    """A model's traffic followers, and the files that are to be written of them."""

    def __init__(
        self, model: BlockData, files: TrafficFiles, other_outputs: Sequence[FilePath | None]
    ) -> None:
        followers = model.component_data_objects(Follower, active=True)
        self._blocks: list[BlockData] = [one for one in followers if isinstance(one, Handover)]
        self._files = files
        if files.paths and not self._blocks:
            raise ModelError(
                "--flows and --costs are for a road network, and this model has none. Leave them out."
            )
        if files.paths and self._blocks[1:]:
            raise ModelError(
                f"--flows and --costs are for one road network, and this model has {listed(self._blocks)}. "
                "In Python, call save_flows and save_costs on each."
            )
        for block in self._blocks:
            require_outputs(other_outputs, block.network.account.files)
            files.require(block.network)

    @property
    def summary(self) -> str:
        """The result's notes have what went unused."""
        networks = {id(block.network.account): block.network for block in self._blocks}
        return "".join(f"\n{layout(summary_lines(network))}\n" for network in networks.values())

    def write(self, is_solved: bool) -> None:
        if self._files.paths and is_solved:
            self._files.write(self._blocks[0])
        elif self._files.paths:
            print("No answer passed the check, so no flows or costs were written.", file=sys.stderr)
