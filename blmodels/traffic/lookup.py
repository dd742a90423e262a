"""A label such as `0012` is the same key as 12. These find it by the text "0012" too."""

from collections.abc import Iterable, Mapping
from functools import cached_property
from typing import Any, TypeVar

from pyomo.core.base.set import OrderedScalarSet

from blmodels.io.labels import Matching

_Value = TypeVar("_Value")


def _by_text(keys: Iterable[Any]) -> dict[str, Matching]:
    labels = (label for key in keys for label in (key if isinstance(key, tuple) else [key]))
    return {str(label): label for label in labels if isinstance(label, Matching)}


def _respelt(key: Any, by_text: Mapping[str, Matching]) -> Any:
    if isinstance(key, tuple):
        return tuple(_respelt(label, by_text) for label in key)
    return by_text.get(key, key) if isinstance(key, str) else key


class ByLabel(dict[Any, _Value]):
    @cached_property
    def _texts(self) -> dict[str, Matching]:
        return _by_text(self)

    def __missing__(self, key: Any) -> _Value:
        if key not in self:
            raise KeyError(key)
        return self[_respelt(key, self._texts)]

    def __contains__(self, key: Any) -> bool:
        return super().__contains__(key) or super().__contains__(_respelt(key, self._texts))

    def get(self, key: Any, default: Any = None) -> Any:
        return self[key] if key in self else default  # noqa: SIM401


class LabelSet(OrderedScalarSet):
    def __init__(self, keys: Iterable[Any], **options: Any) -> None:
        super().__init__(initialize=(keys := list(keys)), **options)
        self._texts = _by_text(keys)

    def get(self, value: Any, default: Any = None) -> Any:
        found = super().get(value)
        return super().get(_respelt(value, self._texts), default) if found is None else found
