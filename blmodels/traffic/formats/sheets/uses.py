"""Which vehicles may use which links: GMNS's `allowed_uses`, and AequilibraE's `modes`."""

import re
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field

from blmodels.display.text import counted, listed, printable, quoted
from blmodels.traffic.formats.classes import declared_classes, plain_name
from blmodels.traffic.formats.headings import heading_words
from blmodels.traffic.formats.sheets.columns import Columns
from blmodels.traffic.formats.sheets.vehicles import AGENT_TYPES, CARS, TRAVEL, VAGUE
from blmodels.traffic.formats.tables import TABLES
from blmodels.traffic.parts import Label

_ALL = {"all", "any"}
_CAR_CODES = {code for code, use in AGENT_TYPES.items() if use in CARS}
_OWN_LETTERS = "ctwb"  # AequilibraE's car, transit, walk and bicycle
_SEPARATOR = re.compile(r"[,;|]")


@dataclass
class Uses:
    """By plain names. A mode's letter goes by `#` and itself, since its case matters."""

    numbers: dict[str, dict[str, float]] = field(default_factory=dict)  # as columns of CLASSES
    letters: dict[str, str] = field(default_factory=dict)
    groups: dict[str, set[str]] = field(default_factory=dict)
    of_class: dict[Label, str] = field(default_factory=dict)
    of_all: str = ""  # where the trips have no classes, the kind of car that they were named after

    def define(self, columns: Columns) -> None:
        names = list(map(plain_name, columns.cells("use")))
        if "letter" in columns:
            self.letters.update(zip(names, columns.cells("letter"), strict=True))
        given = {one: columns.numbers(one) for one in TABLES["CLASSES"] if one in columns and one != "share"}
        for row, name in enumerate(names):  # AequilibraE has 0 for a number that was never set
            self.numbers[name] = {column: own[row] for column, own in given.items() if own[row]}
        columns.account_for(counted(len(names), "use"))

    def group(self, columns: Columns) -> None:
        names = list(map(plain_name, columns.cells("use_group")))
        words = {*TRAVEL, *self.numbers, *names}
        for name, cell in zip(names, columns.cells("uses"), strict=True):  # a group may take several rows
            self.groups.setdefault(name, set()).update(map(plain_name, _listed_in(cell, words)))
        columns.account_for(f"{counted(len(self.groups), 'group')} of uses")

    def use_of(self, name: Label) -> str:
        """The one that it was given, or whose letter it is, or that its name holds, as `truck_am` does."""
        name = self.of_class.get(name, name)
        if self.is_known(name):
            return str(name)
        lettered = [use for use, letter in self.letters.items() if letter == str(name)]
        held = {plain_name(word) for word in heading_words(str(name)) if self.is_known(word)}
        lettered += ["auto"] * (name in _CAR_CODES)
        return lettered[0] if lettered else held.pop() if len(held) == 1 else str(name)

    def is_known(self, name: object) -> bool:
        return plain_name(name) in TRAVEL | self._defined - _ALL

    @property
    def _defined(self) -> set[str]:
        """The tables say what these mean, whatever they mean elsewhere."""
        return {*self.numbers, *self.groups}.union(*self.groups.values())

    def admitted(self, columns: Columns) -> dict[Label | None, list[bool]]:
        """For each class, or for None if there are no classes: the rows that it may use."""
        classes, cells = declared_classes(columns.data), columns.cells("uses")
        words = {*_ALL, *TRAVEL, *AGENT_TYPES, *self._defined}
        words |= set(map(plain_name, (*classes, *map(self.use_of, classes))))
        permits = {cell: self._permits(cell, words, columns.heading("uses")) for cell in set(cells)}
        named, admitted = set[str]().union(*permits.values()), dict[Label | None, list[bool]]()
        for name in list[Label | None](classes) or [None]:
            use = self.of_all if name is None else self.use_of(name)
            names, remark = self._names(use, named)
            names |= {plain_name(name)} if name is not None else set()
            members = self._held({plain_name(use)}) - self.groups.keys()  # a group may go where all of it may
            may = {
                cell: not cell or not own.isdisjoint(names) or bool(members and members <= own)
                for cell, own in permits.items()
            }
            admitted[name] = list(map(may.__getitem__, cells))
            if remark and name is not None and any(cells):
                columns.data.account.applied.append(f"Class {printable(name)} {remark}.")
        _doubt_phrases(permits, words, columns)
        closed = Counter(cell for cell, *own in zip(cells, *admitted.values(), strict=True) if not any(own))
        if closed:
            kinds = listed((f"`{cell}`" for cell, _ in closed.most_common()), 8)
            remark = (
                f"Closed to {'every class' if classes else 'cars'} by {printable(columns.heading('uses'))}"
            )
            columns.data.account.applied.append(f"{remark}: {counted(closed.total(), 'row')}, with {kinds}.")
        return admitted

    def _permits(self, cell: str, words: set[str], heading: str) -> set[str]:
        permits = set()
        for part in _listed_in(cell, words):
            is_word = len(part) > 1 and plain_name(part) in words
            is_spelt = set(part) <= set(self.letters.values()) and plain_name(part) not in self._defined
            if is_spelt or (plain_name(heading) == "mode" and not is_word and part.isalnum()):
                permits |= {f"#{letter}" for letter in part}
            else:
                permits.add(plain_name(part))
        return self._held(permits) - {""}

    def _names(self, use: str, named: set[str]) -> tuple[set[str], str]:
        """All that admits this use, or plain trips, and a remark if that is a guess.

        `named` is all that links admit.
        """
        plain, cars = plain_name(use), _ALL | _CAR_CODES | CARS | {f"#{self._car_letter}"}
        own = {plain, f"#{self.letters.get(plain, use)}"} | _ALL
        usual = cars if plain in CARS else cars - {"sov"} | {"hov"} if plain.startswith("hov") else set()
        if plain in self._defined and plain not in self.groups:
            # A usual word for it still admits it, unless the tables give that word a meaning.
            letters = self.letters.values() if plain in self.letters else ()
            taken = self._defined | {f"#{letter}" for letter in letters}
            return (own - _ALL) | ((usual | _ALL) - taken), ""
        if usual or not use:
            return own | (usual or cars), ""
        if plain in self.groups or own & named - _ALL:
            return own, ""
        initials = {f"#{one}" for one in (plain[:1], plain[:1].upper()) if one not in _OWN_LETTERS} & named
        if len(initials) == 1 and not self.letters:
            return initials | _ALL, f"is taken for mode {min(initials)[1:]}"
        return cars, "goes where cars go, as no link names it"

    @property
    def _car_letter(self) -> str:
        return next((self.letters[use] for use in ("car", *sorted(CARS)) if use in self.letters), "c")

    def _held(self, names: set[str]) -> set[str]:
        """The names, with all that is in the groups among them."""
        while more := set[str]().union(*(self.groups.get(name, ()) for name in names)) - names:
            names = names | more
        return names


def _listed_in(cell: str, words: set[str]) -> Iterator[str]:
    """Commas part the uses. So does a slash, unless it is in a name, and a space between known uses."""
    for part in map(str.strip, _SEPARATOR.split(cell)):
        for one in [part] if plain_name(part) in words else map(str.strip, part.split("/")):
            are_uses = plain_name(one) not in words and set(map(plain_name, one.split())) <= words - VAGUE
            yield from one.split() if are_uses else filter(None, [one])


def _doubt_phrases(cells: Iterable[str], words: set[str], columns: Columns) -> None:
    phrases = {one for cell in cells for one in _listed_in(cell, words) if plain_name(one) not in words}
    if doubtful := sorted(one for one in phrases if (CARS - VAGUE) & set(map(plain_name, one.split()))):
        columns.data.account.warnings.append(
            f"In {quoted(columns.heading('uses'))}, {listed(map(quoted, doubtful), 5)} is taken for one use, "
            "which does not admit cars. If it is several, put commas between them."
        )
