"""Checkpoint files: a zip archive of `index.json` and the raw arrays that it points into."""

import io
import json
import warnings
import zipfile
from dataclasses import fields, replace
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from blmodels.display.text import printable
from blmodels.errors import DataError
from blmodels.io.output import SavedAside, discard, patiently, require_writable, write_bytes
from blmodels.io.text import FilePath
from blsolvers.problem import Effort, Outcome, Problem, Response, Termination
from blsolvers.problem.bounds import Cut, DualBound
from blsolvers.runtime.journal import Entry, Journal

FORMAT = 1
_STORED = {"status": "reply", "responses": "answers", "is_unbounded": "is_limitless"}  # the file's own keys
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
        self._spare: Path | None = None
        self.settings: dict[str, Any] = {}
        self.notes: tuple[str, ...] = ()  # why the file is out of date
        if Path(path).is_file() and Path(path).stat().st_size:
            try:
                with self._opened() as file:
                    self._read(file)
            except _DAMAGE:
                raise DataError(
                    f"{self._name}: not a blmodels checkpoint, or a damaged one. It was left as it is. "
                    "Choose another path, or remove it to start afresh."
                ) from None

    def journal(self, settings: dict[str, Any], problem: Problem) -> Journal:
        """`settings` is all that the search's course depends on."""
        for key, now in settings.items() if self.settings else ():
            if (then := self.settings.get(key)) != now:
                if key == "model":
                    other = "another model, or other data"
                else:
                    other = f"{key} {printable(then)}, not {now}"
                raise DataError(
                    f"{self._name}: this checkpoint was made with {other}. It was left as it is. "
                    "Repeat the original run to resume it, or choose another path."
                )
        self.settings = settings
        return Journal(((digest, _migrated(outcome, problem)) for digest, outcome in self._past), self._write)

    def _write(self, entries: list[Entry]) -> None:
        arrays = bytearray()

        def encode(item: Any) -> Any:
            if isinstance(item, np.ndarray):
                place = {"dtype": item.dtype.str, "shape": item.shape, "offset": len(arrays)}
                arrays.extend(item.tobytes())
                return place
            if isinstance(item, np.generic):
                return item.item()
            return {_STORED.get(one.name, one.name): getattr(item, one.name) for one in fields(item)}

        index = json.dumps({"format": FORMAT, "settings": self.settings, "entries": entries}, default=encode)
        with zipfile.ZipFile(content := io.BytesIO(), "w") as archive:
            archive.writestr("index.json", index)
            archive.writestr("arrays.bin", arrays)
        self._save(content.getvalue())

    def _save(self, content: bytes) -> None:
        """The search is worth more than its checkpoint, so it goes on, and the next save may succeed."""
        try:
            write_bytes(self._path, content, self._spare)
        except DataError as error:
            self._spare = error.spare if isinstance(error, SavedAside) else self._spare
            note = f"The checkpoint is out of date. {error}"
            if not self.notes:
                warnings.warn(note, stacklevel=1)  # a long run's notes come too late
            self.notes = (note,)
        else:
            if self._spare:
                discard(self._spare)
            self._spare, self.notes = None, ()

    def _opened(self) -> BinaryIO:
        try:
            return patiently(lambda: Path(self._path).open("rb"))
        except OSError as error:
            raise DataError(
                f"{self._name}: cannot be read ({error.strerror}). Close any program that has it open, "
                "and check its permissions."
            ) from None

    def _read(self, file: BinaryIO) -> None:
        with zipfile.ZipFile(file) as archive:
            if any(member.compress_type != zipfile.ZIP_STORED for member in archive.infolist()):
                raise ValueError("a checkpoint is never compressed, so its size is its own limit")
            arrays = archive.read("arrays.bin")

            def decode(item: dict[str, Any]) -> Any:
                if item.keys() != {"dtype", "shape", "offset"}:
                    return item
                flat = np.frombuffer(arrays, item["dtype"], int(np.prod(item["shape"])), item["offset"])
                return flat.reshape(item["shape"]).copy()

            index = json.loads(archive.read("index.json"), object_hook=decode)
        if index["format"] != FORMAT:
            raise DataError(
                f"{self._name}: a checkpoint of format {printable(index['format'])}, and this release reads "
                f"format {FORMAT}. It was left as it is. Upgrade blmodels to resume it."
            )
        self.settings = {"ties": "optimistic"} | dict(index["settings"])  # earlier releases had no other
        self._past = [(digest, _outcome(outcome)) for digest, outcome in index["entries"]]


def _outcome(stored: dict[str, Any]) -> Outcome:
    outcome = _fields(stored)
    outcome["responses"] = tuple(Response(**_fields(one)) for one in outcome["responses"])
    outcome["effort"] = Effort(stored["effort"])
    outcome["bound"] = DualBound(*stored.get("bound", ()))  # earlier releases stored none
    outcome["cut"] = Cut(*stored["cut"]) if stored.get("cut") else None
    outcome["tree"] = Termination(stored["tree"]) if stored.get("tree") else None
    return Outcome(**outcome)


def _fields(stored: dict[str, Any]) -> dict[str, Any]:
    names = {key: name for name, key in _STORED.items()}
    return {names.get(key, key): one for key, one in stored.items()} | {
        "status": Termination(stored["reply"])
    }


def _migrated(stored: Outcome, problem: Problem) -> Outcome:
    """An answer that an earlier release stored may lack the variables and rows of kinks and vast bounds."""
    responses = []
    for follower, response in zip(problem.followers, stored.responses, strict=False):
        program = follower.program
        if program is not None and (
            response.y.size < follower.size or response.duals.size < program.row_lower.size
        ):
            y = np.r_[response.y, program.initial[response.y.size :]]
            duals, bound_duals = (
                np.r_[known, np.zeros(end.size - known.size)] if response.bound_duals.size else known
                for known, end in ((response.duals, program.row_lower), (response.bound_duals, y))
            )
            response = replace(response, y=y, duals=duals, bound_duals=bound_duals)
        responses.append(response)
    return replace(stored, responses=tuple(responses))
