"""Checkpoint files: a zip archive of `index.json` and the raw arrays that it points into."""

import json
import zipfile
from collections.abc import Callable
from dataclasses import fields
from pathlib import Path
from typing import Any

import numpy as np

from blmodels.errors import DataError
from blmodels.io.faults import printable
from blmodels.io.output import replacing, require_writable
from blmodels.io.text import FilePath
from blsolvers.engines.protocol import Answer, Reply
from blsolvers.journal import Entry, Journal
from blsolvers.tasks import Effort, Outcome

FORMAT = 1
_DAMAGE = (
    zipfile.BadZipFile,
    AttributeError,
    EOFError,
    LookupError,
    OSError,
    RuntimeError,
    TypeError,
    ValueError,
)


class Checkpoint:
    """Opening reads the file if it exists. Nothing is written before `journal` has accepted it."""

    def __init__(self, path: FilePath) -> None:
        require_writable(path)
        self._path, self._name = path, printable(path, 500)
        self._past: list[Entry] = []
        self.settings: dict[str, Any] = {}
        if Path(path).is_file() and Path(path).stat().st_size:
            try:
                self._read()
            except _DAMAGE:
                raise DataError(
                    f"{self._name}: not a blmodels checkpoint, or a damaged one. It was left as it is. "
                    "Choose another path, or remove it to start afresh."
                ) from None

    def journal(self, settings: dict[str, Any], completed: Callable[[Outcome], Outcome]) -> Journal:
        """`settings` is all that the search's course depends on. `completed` updates old outcomes."""
        for key, now in settings.items() if self.settings else ():
            if (then := self.settings.get(key)) != now:
                other = (
                    "another model, or other data"
                    if key == "model"
                    else f"{key} {printable(then)}, not {now}"
                )
                raise DataError(
                    f"{self._name}: this checkpoint was made with {other}. It was left as it is. "
                    "Repeat the original run to resume it, or choose another path."
                )
        self.settings = settings
        return Journal(((digest, completed(outcome)) for digest, outcome in self._past), self._write)

    def _write(self, entries: list[Entry]) -> None:
        arrays = bytearray()

        def encode(item: Any) -> Any:
            if isinstance(item, np.ndarray):
                place = {"dtype": item.dtype.str, "shape": item.shape, "offset": len(arrays)}
                arrays.extend(item.tobytes())
                return place
            if isinstance(item, np.generic):
                return item.item()
            return {field.name: getattr(item, field.name) for field in fields(item)}

        index = json.dumps({"format": FORMAT, "settings": self.settings, "entries": entries}, default=encode)
        with replacing(self._path) as file, zipfile.ZipFile(file, "w") as archive:
            archive.writestr("index.json", index)
            archive.writestr("arrays.bin", arrays)

    def _read(self) -> None:
        with zipfile.ZipFile(self._path) as archive:
            if any(member.compress_type != zipfile.ZIP_STORED for member in archive.infolist()):
                raise ValueError("a checkpoint is never compressed, so its size is its own limit")
            arrays = archive.read("arrays.bin")

            def decode(item: dict[str, Any]) -> Any:
                if item.keys() != {"dtype", "shape", "offset"}:
                    return item
                count = int(np.prod(item["shape"]))
                return (
                    np.frombuffer(arrays, item["dtype"], count, item["offset"]).reshape(item["shape"]).copy()
                )

            index = json.loads(archive.read("index.json"), object_hook=decode)
        if index["format"] != FORMAT:
            raise DataError(
                f"{self._name}: a checkpoint of format {printable(index['format'])}, and this release reads "
                f"format {FORMAT}. It was left as it is. Upgrade blmodels to resume it."
            )
        self.settings = dict(index["settings"])
        self._past = [(digest, _outcome(outcome)) for digest, outcome in index["entries"]]


def _outcome(stored: dict[str, Any]) -> Outcome:
    answers = tuple(Answer(**answer | {"reply": Reply(answer["reply"])}) for answer in stored["answers"])
    stored.update(reply=Reply(stored["reply"]), effort=Effort(stored["effort"]), answers=answers)
    return Outcome(**stored)
