"""Turning loops into batches: several searches side by side, and SciPy's optimisers as searches."""

import threading
from collections.abc import Callable, Generator, Sequence
from contextlib import closing, suppress
from queue import SimpleQueue
from typing import Any, TypeVar

from blsolvers.problem import Outcome, Steps, Task

T = TypeVar("T")
Question = TypeVar("Question")
Returned = TypeVar("Returned")
Relay = Callable[[Sequence[T]], list[T]]


def side_by_side(searches: Sequence[Steps[T]]) -> Steps[list[T]]:
    """Advance all the searches together, so that each batch holds the next tasks of each."""
    results: dict[int, T] = {}
    told: dict[int, Any] = dict.fromkeys(range(len(searches)))
    try:
        while True:
            asked: dict[int, Sequence[Task]] = {}
            for i, outcomes in told.items():
                try:
                    asked[i] = searches[i].send(outcomes)
                except StopIteration as finished:
                    results[i] = finished.value
            if not asked:
                return [results[i] for i in range(len(searches))]
            batch: list[Outcome] = list((yield [task for tasks in asked.values() for task in tasks]))
            told = {i: [batch.pop(0) for _ in tasks] for i, tasks in asked.items()}
    finally:
        for search in searches:
            search.close()


def relayed(search: Steps[T], asked: Relay[Task] = list, told: Relay[Outcome] = list) -> Steps[T]:
    """The search, with each batch passed through `asked`, and its outcomes through `told`."""
    with closing(search):
        try:
            batch = next(search)
            while True:
                batch = search.send(told((yield asked(batch))))
        except StopIteration as finished:
            return finished.value


class _Abandoned(Exception):
    pass


def questions(
    caller: Callable[[Callable[[Question], Returned]], object],
) -> Generator[Question, Returned, None]:
    """Yield what `caller` passes to its callback, and return to it what is sent back.

    `caller` runs in a thread, but only while this generator waits for it, so the order of events is fixed.
    """
    asked: SimpleQueue[tuple[bool, Any]] = SimpleQueue()
    replies: SimpleQueue[Any] = SimpleQueue()

    def ask(question: Question) -> Returned:
        asked.put((False, question))
        returned = replies.get()
        if returned is _Abandoned:
            raise _Abandoned
        return returned

    def run() -> None:
        failure = None
        try:
            with suppress(_Abandoned):
                caller(ask)
        except Exception as error:
            failure = error
        asked.put((True, failure))

    thread = threading.Thread(target=run, daemon=True)
    thread.start()
    try:
        while not (message := asked.get())[0]:
            replies.put((yield message[1]))
        if message[1] is not None:
            raise message[1]
    finally:
        replies.put(_Abandoned)
        thread.join(timeout=1)
