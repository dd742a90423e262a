"""The one place that says which algorithms run on a model, in what order, and why the rest do not."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from functools import partial
from typing import NamedTuple, TypeVar

from blsolvers.exact.branch_and_cut.algorithms import BranchAndCut, NeighbourhoodSearch
from blsolvers.exact.design_tree import DesignTree
from blsolvers.exact.enumeration import Enumeration, ProvingEnumeration
from blsolvers.exact.generation import Generation
from blsolvers.exact.kkt_tree import KktBranchAndBound
from blsolvers.exact.refutation import Refutation
from blsolvers.exact.relaxations import HighPointRelaxation, KktRelaxation
from blsolvers.exact.spatial import ResponseGeneration, SpatialBranchAndBound
from blsolvers.exact.switches.dualisation import Dualisation
from blsolvers.exact.switches.enumeration import ImplicitEnumeration
from blsolvers.heuristics.alternation import Alternation
from blsolvers.heuristics.deblp import Deblp, Settings
from blsolvers.heuristics.descent import GradientDescent
from blsolvers.heuristics.evolution import Evolution
from blsolvers.heuristics.gauss_newton import GaussNewton
from blsolvers.heuristics.inverse import InverseOptimisation
from blsolvers.heuristics.jumps import JumpSearch
from blsolvers.heuristics.local_search import LocalSearch, Polisher
from blsolvers.heuristics.penalty_method import PenaltyMethod
from blsolvers.heuristics.restarts import RestartedDescent
from blsolvers.heuristics.starts import DoNothing, FirstBestTolls, Middle, OwnValues
from blsolvers.heuristics.surrogate import SurrogateSearch
from blsolvers.heuristics.swaps import Swaps
from blsolvers.lower_level.batched import Batches
from blsolvers.lower_level.game import Nash
from blsolvers.lower_level.independent import Followers, TieRule
from blsolvers.lower_level.integer import IntegerFollowers
from blsolvers.lower_level.linear import LinearFollowers, SwitchedFollowers
from blsolvers.lower_level.pessimistic.rule import Pessimistic
from blsolvers.lower_level.traffic.level import Equilibria
from blsolvers.problem import Floats, LowerLevel, Problem, Property
from blsolvers.problem.structure import Structure
from blsolvers.problem.tolerances import GAP, MARGIN
from blsolvers.runtime.algorithm import Algorithm, Phase

A = TypeVar("A", bound=Algorithm)

LOWER_LEVELS: tuple[type[Followers], ...] = (
    Equilibria,
    Batches,
    LinearFollowers,
    SwitchedFollowers,
    IntegerFollowers,
    Followers,
)
TIE_RULES: tuple[TieRule, ...] = (TieRule(), Pessimistic())

# In passes of an equilibrium solver times its `Structure.work`.
_WORK_WITHOUT_GAIN, _WORK_FOR_A_TREE, _MOST_WORK_FOR_A_POPULATION = 3e8, 4e6, 5e5
# In entries of the batches' graphs. The first is summed over trials, each of which costs _TRIAL more.
_ENTRIES_WITHOUT_GAIN, _TRIAL = 6e6, 15_000
_FEWEST_TALL_ENTRIES, _MOST_ENTRIES_FOR_A_POPULATION = 5000, 100_000
# In variables: the leader's, on roads too, where trials are cheap; and both levels'.
_MOST_FOR_A_POPULATION, _MOST_ON_ROADS, _MOST_FOR_A_BOUND = 10, 200, 3000
_MOST_FOR_EARLY_GENERATION, _MOST_FOR_GENERATION = 40, 100  # both levels' too
_NODES_WITHOUT_BOUND = 30_000  # after which a model of few variables will get none
_MOST_POLISHED = 10_000  # of linear followers, whose leader's best points lie on ties
_SERVICES = {
    "presolve": (Property.UNSEEN_VARIABLES, "Solves for the leader's variables that no follower sees."),
    "batching": (Property.BATCHES, "Solves the followers side by side, from their last responses."),
}


class Request(NamedTuple):
    method: str = "auto"
    ties: str = "optimistic"
    gap: float = GAP
    deblp: Settings = Settings()
    start: Algorithm | None = None
    solver: Algorithm | None = None  # the user's own, for a proof
    own_values: Floats | None = None  # of the leader's variables, with NaN for none


# The first whose properties a model has is its class.
CLASSES = {
    "road design": (Property.EQUILIBRIA, Property.BOUNDED_DESIGNS),
    "traffic equilibrium": (Property.EQUILIBRIA,),
    "mixed-integer linear": (Property.MIXED_INTEGER_LINEAR,),
    "prices for integer followers": (Property.PRICED_INTEGER_FOLLOWERS,),
    "other integer followers": (Property.INTEGER_FOLLOWERS,),
    "switches": (Property.SWITCHES,),
    "bilinear": (Property.QUADRATIC, Property.BILINEAR),
    "quadratic": (Property.QUADRATIC,),
    "convex followers with linear constraints": (Property.EXACT_KKT, Property.ALGEBRAIC_LEADER),
    "general nonlinear": (Property.DIFFERENTIABLE,),
    "without derivatives": (),
}


def model_class(structure: Structure) -> str:
    return next(name for name, properties in CLASSES.items() if structure.has(*properties))


def lower_level(structure: Structure, ties: TieRule) -> Callable[[Problem], LowerLevel]:
    if not Nash.rejects(structure):
        return Nash  # type: ignore[return-value]
    kind = next(kind for kind in LOWER_LEVELS if not kind.rejects(structure))
    return partial(kind, ties=ties)


@dataclass
class Strategy:
    """The phases that run, and the reason for each algorithm that the model keeps out."""

    structure: Structure
    request: Request
    phases: list[Phase] = field(default_factory=list)
    rejected: dict[str, str] = field(default_factory=dict)  # by the algorithms' names
    refusal: str | None = None  # of the method as a whole
    near_miss: str | None = None  # what keeps a quicker proof from the model, where the general one runs
    refutation: Algorithm = field(default_factory=Refutation)

    services: dict[str, str] = field(default_factory=dict)  # what each evaluation does besides

    @property
    def is_pessimistic(self) -> bool:
        return self.request.ties == Pessimistic.name

    def first(self, *algorithms: A) -> A | None:
        """The first that can take the model. Those after it are not needed, and go unmentioned."""
        for algorithm in algorithms:
            if not (reason := algorithm.rejects(self.structure)):
                return algorithm
            self.rejected[algorithm.name] = reason
        return None

    def accepted(self, *algorithms: A | None) -> tuple[A, ...]:
        return tuple(one for one in algorithms if one is not None and self.first(one))

    def add(
        self,
        *algorithms: Algorithm | None,
        share: float | None = None,
        most_runs: float = math.inf,
        heeds_ties: bool = False,
    ) -> None:
        """A phase of those that can take the model. With `heeds_ties`, its bound holds for either rule."""
        gap = self.request.gap
        if self.is_pessimistic and not heeds_ties and (share is None or share < 1):
            gap = max(gap, 10 * MARGIN)  # the bound is the optimist's, and leaving the ties has its price
        if accepted := self.accepted(*algorithms):
            self.phases.append(Phase(accepted, gap, share, most_runs))

    @property
    def algorithms(self) -> list[Algorithm]:
        """All that may run, in order, with those that others call."""
        parts = [part for phase in self.phases for one in phase.algorithms for part in _with_parts(one)]
        return parts + [self.refutation] * any(one.gives_bound for one in parts)


def _with_parts(algorithm: Algorithm) -> Iterator[Algorithm]:
    yield algorithm
    for value in vars(algorithm).values():
        for part in value if isinstance(value, tuple) else (value,):
            if isinstance(part, Algorithm):
                yield from _with_parts(part)


def _polisher(strategy: Strategy) -> Polisher | None:
    return strategy.first(Alternation(), InverseOptimisation(), PenaltyMethod())


def _proving_enumeration(strategy: Strategy) -> Algorithm | None:
    """Where a tree applies and leaves a gap, the numbers are too hard for the trials to be believed."""
    trees = (KktBranchAndBound, BranchAndCut, ImplicitEnumeration)
    has_tree = not all(tree.rejects(strategy.structure) for tree in trees)
    is_kept_out = has_tree or strategy.is_pessimistic or ProvingEnumeration.rejects(strategy.structure)
    return None if is_kept_out else ProvingEnumeration()


def _opening(strategy: Strategy) -> list[Algorithm | None]:
    """What costs only trials, and so comes before any single-level form is built."""
    structure, first = strategy.structure, strategy.first
    steps: list[Algorithm | None] = [DoNothing(), Middle(), first(GaussNewton())]
    if not structure.has(Property.EQUILIBRIA):
        most_idle = _ENTRIES_WITHOUT_GAIN / (structure.entries + _TRIAL)
        is_brief = _has_population(structure) and not structure.has(Property.INTEGER_LEADER)
        steps.append(first(RestartedDescent(0 if is_brief else most_idle)))
    if structure.has(Property.BATCHES, Property.FEW_CHOICES):
        is_proof = structure.has(Property.EXACT_TRIALS) and not strategy.is_pessimistic
        steps.append(ProvingEnumeration() if is_proof else Enumeration())
    elif _is_tall(structure) and not _is_descended(structure):
        steps.append(Evolution((), strategy.accepted(SurrogateSearch()), precision=1e-4))
    return steps


def _is_tall(structure: Structure) -> bool:
    """Whether trials explore the leader's few variables sooner than the followers' conditions are solved."""
    return structure.searched_variables <= _MOST_FOR_A_POPULATION and structure.entries > _FEWEST_TALL_ENTRIES


def _is_descended(structure: Structure) -> bool:
    is_smooth = structure.has(Property.BATCHES) and not RestartedDescent.rejects(structure)
    return is_smooth and not structure.has(Property.INTEGER_LEADER)


def _has_population(structure: Structure) -> bool:
    """Where descents apply: whether the model is small enough for a population to explore it too."""
    has_few = structure.searched_variables <= _MOST_FOR_A_POPULATION
    return structure.entries <= (_MOST_ENTRIES_FOR_A_POPULATION if has_few else _FEWEST_TALL_ENTRIES)


def _after_wide_opening(strategy: Strategy, efforts: tuple[float, ...]) -> list[Algorithm | None] | None:
    """What refines and bounds the opening's answer; or None if the whole search is still to do."""
    structure, name, steps = strategy.structure, strategy.structure.follower, list[Algorithm | None]()
    is_large = structure.follower_variables + structure.searched_variables > _MOST_FOR_A_BOUND
    if not _is_descended(structure):
        if not (_is_tall(structure) and is_large):
            return None
        if structure.follower_variables <= _MOST_POLISHED:
            polisher = _polisher(strategy)
            return [polisher, strategy.first(KktRelaxation(polisher)) if efforts else None]
    elif not _has_population(structure):
        reason = f"Descents do better on so many variables, as {name} has derivatives."
        strategy.rejected[Evolution.name] = reason
        steps.append(_polisher(strategy))  # a descent only crawls along a kink
    elif structure.searched_variables <= _MOST_FOR_A_POPULATION:
        return None
    else:
        steps.append(Evolution(strategy.accepted(_polisher(strategy) or GradientDescent()), ()))
    if is_large and strategy.request.method == "auto":
        large = (
            f"{name} and the rest have over {_MOST_FOR_A_BOUND:,} variables. Method 'exact' seeks a bound."
        )
        strategy.rejected[KktRelaxation.name] = KktRelaxation.rejects(structure) or large
    elif efforts:
        steps += [strategy.first(KktRelaxation()), strategy.first(KktBranchAndBound(efforts[:1]))]
    return steps


def _generation(strategy: Strategy, polisher: Polisher | None) -> Generation | None:
    if not SpatialBranchAndBound.rejects(strategy.structure):
        return SpatialBranchAndBound(polisher)
    return strategy.first(ResponseGeneration(polisher))


def _brief_generation(
    strategy: Strategy, polisher: Polisher | None
) -> tuple[Generation | None, Generation | None]:
    """A share for before the search, which ends that of a small model; and one for when it stalls."""
    structure, generation = strategy.structure, _generation(strategy, polisher)
    size = structure.follower_variables + structure.searched_variables
    if generation is None:
        return None, None
    many = f"{structure.follower} and the rest have over {_MOST_FOR_GENERATION} variables."
    if large := many if size > _MOST_FOR_GENERATION else structure.lacks(Property.SHORT_EXPRESSIONS):
        strategy.rejected[generation.name] = f"{large} Method 'exact' seeks a bound."
        return None, None
    brief = replace(generation, nodes=200, most_nodes=300, most_rounds=12, follows_rays=False)
    return replace(brief, sharpens=False) if size <= _MOST_FOR_EARLY_GENERATION else None, brief


def _search(
    strategy: Strategy, kkt_efforts: tuple[float, ...], cut_efforts: tuple[float, ...]
) -> list[Algorithm | None]:
    """Heuristics, with a tree early and after each stall. Without efforts, there is no bound."""
    first, structure, work = strategy.first, strategy.structure, strategy.structure.work or 1.0
    opening = _opening(strategy)
    if (rest := _after_wide_opening(strategy, kkt_efforts)) is not None:
        return [*opening, *rest]
    neighbourhoods = first(NeighbourhoodSearch())
    polisher = None if neighbourhoods else _polisher(strategy)
    local: list[LocalSearch | None] = [neighbourhoods or polisher]
    if local == [None] or strategy.is_pessimistic:
        local.append(first(GradientDescent()))
    relaxation = first(KktRelaxation(polisher), HighPointRelaxation()) if kkt_efforts else None
    tree = first(KktBranchAndBound(kkt_efforts, polisher), BranchAndCut(cut_efforts)) if kkt_efforts else None
    early, late = _brief_generation(strategy, polisher) if kkt_efforts and not tree else (None, None)
    steps: list[Algorithm | None] = [*opening, relaxation, tree or early]
    if isinstance(tree, BranchAndCut):  # an integer follower that nothing restricts may take longer than all
        steps = [relaxation, DoNothing(is_fallback=True), Middle(is_fallback=True), tree]
    if structure.has(Property.EQUILIBRIA):
        most_idle = _WORK_WITHOUT_GAIN / work
        most_solves = math.inf if strategy.request.method == "exact" else _WORK_FOR_A_TREE / work
        designs = first(DesignTree(most_solves))
        search = first(JumpSearch(most_idle), SurrogateSearch(min(most_idle, 1500)))
        steps += [FirstBestTolls(), search, designs]
        is_dear = work > _MOST_WORK_FOR_A_POPULATION and structure.has(Property.BOXED_LEADER)
        if designs or is_dear or structure.has(Property.INDICATORS):
            return steps
        if structure.searched_variables > _MOST_ON_ROADS and not structure.has(Property.INTEGER_LEADER):
            return [*steps, RestartedDescent(min(most_idle, _MOST_ON_ROADS))]
    if enumeration := first(Enumeration()):
        proof = _proving_enumeration(strategy)
        return [*(one for one in steps if not proof or one is not early), proof or enumeration, tree or late]
    on_stall = strategy.accepted(tree or late, SurrogateSearch())
    return [*steps, Evolution(strategy.accepted(*local), on_stall)]


def _switching(strategy: Strategy) -> list[Algorithm | None]:
    """The enumerations share one tree. Each finishes it if the choices are too few for what follows."""
    first = strategy.first
    if not strategy.structure.has(Property.INTEGER_LEADER) or not (swaps := first(Swaps())):
        return []
    dualisation = first(Dualisation())
    return [
        DoNothing(),
        swaps,
        ImplicitEnumeration(work=0.5, sure_work=15),
        Dualisation(work=2.5e6, is_brief=True),
        ImplicitEnumeration(work=0, sure_work=60),
        dualisation,
        first(KktBranchAndBound((1,))),
        ImplicitEnumeration(work=10 if dualisation else 60),
        Swaps(lanes=2, patience=2),
    ]


def _in_turns(strategy: Strategy) -> Iterator[Algorithm]:
    """Which of the two trees suits many switches cannot be told, so each gets four times its last turn."""
    for turn in range(5):
        yield KktBranchAndBound((10 * 4**turn,))
        yield ImplicitEnumeration(work=80 * 4**turn)
    yield ImplicitEnumeration(work=math.inf)


def _auto(strategy: Strategy) -> None:
    strategy.add(*_switching(strategy), heeds_ties=True)
    if not strategy.structure.has(Property.OPPOSED):
        strategy.add(*_search(strategy, (1, 4), (1, 4, 32)))


def _deblp(strategy: Strategy) -> None:
    strategy.add(deblp := Deblp(strategy.request.deblp))
    strategy.refusal = deblp.rejects(strategy.structure)


def _exact(strategy: Strategy) -> None:
    structure, solver = strategy.structure, strategy.request.solver
    trees = (DesignTree, BranchAndCut, SpatialBranchAndBound)
    proof: type[Algorithm] = next((one for one in trees if not one.rejects(structure)), ResponseGeneration)
    if solver is None and (switching := _switching(strategy)):
        strategy.add(*switching, Dualisation(work=math.inf), *_in_turns(strategy), heeds_ties=True)
        if proof not in trees:
            return
    enumeration = None if solver or proof in trees else _proving_enumeration(strategy)
    if enumeration:
        strategy.add(DoNothing(), enumeration)
    if reason := (solver or proof).rejects(structure):
        strategy.rejected[(solver or proof).name] = reason
        strategy.refusal = None if enumeration else reason
    elif solver is not None:
        search = _search(strategy, (), ())
        strategy.add(*search, share=1 / 4, most_runs=100)
        strategy.add(solver, *search)
    elif proof is BranchAndCut and not strategy.is_pessimistic:
        # The heuristics after it run only if the tree fails.
        strategy.add(HighPointRelaxation(), DoNothing(is_fallback=True), BranchAndCut((math.inf,)))
        strategy.add(*_search(strategy, (), ()))
    elif not issubclass(proof, Generation):
        strategy.add(*_search(strategy, (1,), (1, math.inf)))
    else:
        search, generation = _search(strategy, (1, 40), ()), proof(_polisher(strategy))
        quicker = BranchAndCut if structure.has(Property.INTEGER_FOLLOWERS) else SpatialBranchAndBound
        strategy.near_miss = quicker.rejects(structure)
        parts = strategy.first(KktBranchAndBound((math.inf,), generation.polisher))
        if not parts and proof in trees:
            strategy.add(*search, share=1 / 4, most_runs=100)
            strategy.add(replace(generation, nodes=2000, most_nodes=2000), share=1)
        strategy.add(*search, share=2 / 3 if proof in trees else 1 / 2)
        strategy.add(parts, share=1)
        last = generation if proof in trees else replace(generation, nodes=1000)
        if structure.follower_variables + structure.searched_variables <= _MOST_FOR_A_POPULATION:
            last = replace(last, most_blind_nodes=_NODES_WITHOUT_BOUND)
        strategy.phases.append(Phase((last,), strategy.request.gap))


METHODS: dict[str, Callable[[Strategy], None]] = {"auto": _auto, "deblp": _deblp, "exact": _exact}


def plan(structure: Structure, request: Request) -> Strategy:
    strategy = Strategy(structure, request)
    for name, (needed, summary) in _SERVICES.items():
        reason = structure.lacks(needed)
        (strategy.rejected if reason else strategy.services)[name] = reason or summary
    strategy.add(request.start)
    if request.own_values is not None and request.method != "deblp":
        strategy.add(OwnValues(values=request.own_values))
    METHODS[request.method](strategy)
    return strategy
