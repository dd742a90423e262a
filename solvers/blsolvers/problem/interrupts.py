"""Ctrl-C that survives compiled code: CasADi catches the exception and reports a failed solve."""

import io
import signal
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, redirect_stderr

_pressed = threading.Event()


def raise_if_interrupted() -> None:
    if _pressed.is_set() and threading.current_thread() is threading.main_thread():
        raise KeyboardInterrupt


def acknowledge_interrupt() -> None:
    """The caller raises it later itself."""
    _pressed.clear()


@contextmanager
def remembering_interrupts() -> Iterator[None]:
    """However a library treats Ctrl-C within this block, it leaves the block as KeyboardInterrupt."""
    is_main = threading.current_thread() is threading.main_thread()
    if not is_main or signal.getsignal(signal.SIGINT) is not signal.default_int_handler:
        yield
        return
    hushed = ExitStack()

    def remember(*_: object) -> None:
        if not _pressed.is_set():
            hushed.enter_context(redirect_stderr(io.StringIO()))  # CasADi would warn of the exception
        _pressed.set()
        raise KeyboardInterrupt

    signal.signal(signal.SIGINT, remember)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, signal.default_int_handler)
        hushed.close()
        if _pressed.is_set():
            _pressed.clear()
            raise KeyboardInterrupt from None
