"""Sharing independent jobs out among threads, in a way that Ctrl-C can stop."""

import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor


def for_each(job: Callable[[int, threading.Event | None], None], count: int, threads: int) -> None:
    """Call job(i, stop) for each i below `count`. A job returns early once `stop` is set."""
    if threads == 1 or count <= 1:
        for i in range(count):
            job(i, None)
        return
    stop, numbers = threading.Event(), iter(range(count))
    busy = [threading.Lock() for _ in range(min(threads, count))]

    def work(lock: threading.Lock) -> None:
        with lock:
            for i in numbers:
                if not stop.is_set():
                    job(i, stop)

    with ThreadPoolExecutor(threads) as pool:
        try:
            for future in [pool.submit(work, lock) for lock in busy]:
                future.result()
        finally:
            stop.set()
            # The pool does not wait for a thread that Ctrl-C has caught it starting.
            for lock in busy:
                with lock:
                    pass
