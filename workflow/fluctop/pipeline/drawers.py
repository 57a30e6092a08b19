"""Matplotlib is not thread-safe, so drawings run in processes. One that has finished takes the next order, which
saves its imports, and it ends when this process does."""

import atexit
import json
import subprocess
import sys
from queue import Empty, SimpleQueue
from typing import Any

from fluctop.core.errors import FluctopError
from fluctop.core.interrupt import stop_if_interrupted

_idle: SimpleQueue[subprocess.Popen[str]] = SimpleQueue()


def draw(order: dict[str, Any]) -> float:
    """Have pipeline.drawing carry out the order. Returns the processor time that it took."""
    try:
        drawer = _idle.get_nowait()
    except Empty:
        command = [sys.executable, "-P", "-m", "fluctop.pipeline.drawing"]
        drawer = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True)
        atexit.register(drawer.communicate)
    assert drawer.stdin and drawer.stdout
    print(json.dumps(order), file=drawer.stdin, flush=True)
    line = drawer.stdout.readline()
    stop_if_interrupted()
    if not line:
        raise RuntimeError(f"the process that draws {order['outputs'][0]} ended early")
    _idle.put(drawer)
    answer = json.loads(line)
    if "error" in answer:
        raise FluctopError(answer["error"])
    return answer["cpu_seconds"]
