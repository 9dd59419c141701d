"""Stop symbolic work at a time limit, from any thread, without signals or `fork`."""

import ctypes
import threading
from collections.abc import Callable

from .powers import bound_powers_in_this_thread


class _TimeUp(SystemExit):
    """No handler inside SymPy swallows it, and a second one that ends the thread prints nothing."""


def finishes_within(seconds: float, work: Callable[[], None]) -> bool:
    """Run `work` in a thread, and interrupt it between two bytecodes if the time runs out."""
    failures: list[Exception] = []
    finished = threading.Event()

    def run() -> None:
        try:
            try:
                bound_powers_in_this_thread()
                work()
            except Exception as failure:
                failures.append(failure)
            finished.set()
        except _TimeUp:
            pass

    thread = threading.Thread(target=run, name="absde-proof", daemon=True)
    thread.start()
    try:
        in_time = finished.wait(min(seconds, threading.TIMEOUT_MAX))
    finally:
        for _ in range(10):
            if finished.is_set() or not thread.is_alive():
                break
            ctypes.pythonapi.PyThreadState_SetAsyncExc(
                ctypes.c_ulong(thread.ident or 0), ctypes.py_object(_TimeUp)
            )
            thread.join(0.05)
    if in_time and failures:
        raise failures[0]
    return in_time
