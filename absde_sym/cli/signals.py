"""Ctrl-C and requests to terminate, as exceptions that let the command clean up."""

import signal
import threading
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from types import FrameType

# By the shell's convention, a process that a signal ends has the status 128 plus its number.
_SIGNAL_STATUS = 128
INTERRUPTED = _SIGNAL_STATUS + signal.SIGINT
_ENDINGS = [getattr(signal, name) for name in ("SIGTERM", "SIGHUP") if hasattr(signal, name)]


class Terminated(KeyboardInterrupt):
    """A `KeyboardInterrupt`, so that whatever cleans up after Ctrl-C does so now."""

    def __init__(self, number: int) -> None:
        super().__init__(number)
        self.status = _SIGNAL_STATUS + number


@contextmanager
def _handled(numbers: Iterable[int], handler: Callable[[int, FrameType | None], None]) -> Iterator[None]:
    # Only the main thread may set handlers, and a signal that nohup has turned off stays off.
    is_main = threading.current_thread() is threading.main_thread()
    wanted = [n for n in numbers if is_main and signal.getsignal(n) not in (signal.SIG_IGN, None)]
    before = {number: signal.signal(number, handler) for number in wanted}
    try:
        yield
    finally:
        for number, previous in before.items():
            signal.signal(number, previous)


@contextmanager
def termination_as_exception() -> Iterator[None]:
    def stop(number: int, frame: FrameType | None) -> None:
        raise Terminated(number)

    with _handled(_ENDINGS, stop):
        yield


@contextmanager
def postponed() -> Iterator[None]:
    """Act on a signal only after this block. A process started inside it does not hear Ctrl-C."""
    arrived: list[int] = []
    can_block = hasattr(signal, "pthread_sigmask")
    try:
        with _handled([signal.SIGINT, *_ENDINGS], lambda number, frame: arrived.append(number)):
            # A child inherits the mask, which covers the time before it can set a handler of its own.
            before = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT]) if can_block else set()
            try:
                yield
            finally:
                if can_block:
                    signal.pthread_sigmask(signal.SIG_SETMASK, before)
    finally:
        if arrived:
            signal.raise_signal(arrived[0])
