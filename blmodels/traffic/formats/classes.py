"""Classes of vehicles that come as tables of trips, with no table CLASSES or beside one."""

from collections.abc import Iterable, Mapping

from blmodels.io.data import Entries, Origin
from blmodels.io.labels import plain
from blmodels.traffic.formats.format import TrafficData
from blmodels.traffic.formats.headings import heading_words, spelling_of
from blmodels.traffic.formats.tables import TABLES
from blmodels.traffic.parts import Label


def plain_name(name: object) -> str:
    """`Trucks` and `truck` name the same."""
    spelling = spelling_of(str(name)[:200])
    return spelling.removesuffix("s") if len(spelling) > 3 else spelling


def _names_of(label: Label) -> set[str]:
    return {plain_name(label), plain_name(plain(label))}


def declared_classes(data: TrafficData) -> list[Label]:
    if (members := data.members("CLASSES")) is not None:
        return list(members.values)
    columns = (data.params[column].values for column in TABLES["CLASSES"] if column in data.params)
    return list(dict.fromkeys(name for column in columns for name in column))


def class_named(name: Label | None, classes: Iterable[Label]) -> Label | None:
    """The one that the name is, however it is spelt."""
    alike = [one for one in classes if name is not None and _names_of(one) & _names_of(name)]
    return name if name in alike else alike[0] if len(alike) == 1 else None


def class_in(stem: str, classes: Iterable[Label]) -> Label | None:
    """The one that a file's name is, or holds as a word."""
    words = {plain_name(word) for word in (stem, *heading_words(stem))}
    found = [one for one in classes if words & _names_of(one)]
    return found[0] if len(found) == 1 else None


def complete_classes(
    data: TrafficData, defaults: Mapping[Label, Mapping[str, float]], origin: Origin
) -> None:
    """Declare these classes if there is no table of them, and fill in what that table leaves open."""
    if not declared_classes(data):
        data.add_members("CLASSES", list(defaults), origin.repeated(len(defaults)))
    for name in declared_classes(data):
        for column, value in defaults.get(name, {}).items():
            if data.stated(column, name) is None:
                data.params.setdefault(column, Entries(origin.place)).values[name] = value
