"""A search's outcomes in order. Searches are deterministic, so replaying these restores one exactly."""

import hashlib
import time
import weakref
from collections import deque
from collections.abc import Callable, Iterable
from dataclasses import replace

from blsolvers.problem import Evaluate, Outcome, Response, Task

Entry = tuple[str, Outcome]  # a digest of the task, and its outcome
_LEAST_SECONDS_BETWEEN_SAVES = 0.5
_TIME_SHARE_OF_SAVING = 0.05
_UNFINISHED = "~"  # before a digest


def _digest(task: Task) -> str:
    kind = "Try" if isinstance(task, Evaluate) else type(task).__name__  # as stored checkpoints have it
    return hashlib.sha256(kind.encode() + task.x.tobytes()).hexdigest()[:12]


class Journal:
    """Followers' responses are bulky, so only those that something else still refers to are saved."""

    def __init__(self, past: Iterable[Entry], write: Callable[[list[Entry]], None]) -> None:
        self._past, self._write = deque(past), write
        self._entries: list[tuple[str, Outcome, list[weakref.ref[Response]]]] = []
        self._next_save = 0.0
        self._running: list[Entry] = []  # what the task at hand has so far

    @property
    def is_replaying(self) -> bool:
        return bool(self._past)

    def recall(self, task: Task) -> Outcome | None:
        """The next recorded outcome, if it is this task's."""
        return self._next() if self._past and self._past[0][0] == _digest(task) else None

    def recall_unfinished(self, task: Task) -> Outcome | None:
        """The next recorded outcome, if it is what this task had when it was cut short."""
        return self._next() if self.is_unfinished(task) else None

    def is_unfinished(self, task: Task) -> bool:
        return bool(self._past) and self._past[0][0] == _UNFINISHED + _digest(task)

    def recall_the_rest(self) -> list[Outcome]:
        return [self._next() for _ in range(len(self._past))]

    def _next(self) -> Outcome:
        digest, outcome = self._past.popleft()
        self._keep(digest, outcome)
        return outcome

    def add(self, task: Task, outcome: Outcome, is_finished: bool = True) -> None:
        self._keep(_UNFINISHED * (not is_finished) + _digest(task), outcome)
        self._running = []
        if time.monotonic() >= self._next_save:
            self.save()

    def hold(self, task: Task, so_far: Callable[[], Outcome]) -> None:
        """In case the process is killed before the task ends."""
        if time.monotonic() >= self._next_save:
            self._running = [(_UNFINISHED + _digest(task), so_far())]
            self.save()

    def save(self) -> None:
        if self.is_replaying:  # the file already holds more than has been replayed
            return
        started, entries = time.monotonic(), []
        for digest, outcome, references in self._entries:
            responses = tuple(response for reference in references if (response := reference()) is not None)
            is_needed = responses and len(responses) == len(references)
            entries.append((digest, replace(outcome, responses=responses) if is_needed else outcome))
        self._write(entries + self._running)
        pause = max(_LEAST_SECONDS_BETWEEN_SAVES, (time.monotonic() - started) / _TIME_SHARE_OF_SAVING)
        self._next_save = time.monotonic() + pause

    def _keep(self, digest: str, outcome: Outcome) -> None:
        references = list(map(weakref.ref, outcome.responses))
        self._entries.append((digest, replace(outcome, responses=()), references))
