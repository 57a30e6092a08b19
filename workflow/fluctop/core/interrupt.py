"""Ctrl-C for jobs that run in threads, which Python does not interrupt."""

import signal
import threading
from types import FrameType

_requested = threading.Event()


def listen() -> None:
    """From now on, Ctrl-C also stops every thread at its next call of stop_if_interrupted."""
    previous = signal.getsignal(signal.SIGINT)

    def handle(number: int, frame: FrameType | None) -> None:
        _requested.set()
        if callable(previous):
            previous(number, frame)

    if callable(previous) and threading.current_thread() is threading.main_thread():
        signal.signal(signal.SIGINT, handle)


def stop_if_interrupted() -> None:
    if _requested.is_set():
        raise KeyboardInterrupt
