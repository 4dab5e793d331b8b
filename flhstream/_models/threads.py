"""Sharing independent jobs out among threads, in a way that Ctrl-C can stop."""

import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, wait

_SECONDS_TO_WAIT = 0.1


def for_each(job: Callable[[int, threading.Event | None], None], count: int, threads: int) -> None:
    """Call job(i, stop) for each i below `count`. A job returns early once `stop` is set."""
    if threads == 1 or count <= 1:
        for i in range(count):
            job(i, None)
        return
    start, stop, numbers = threading.Event(), threading.Event(), iter(range(count))
    busy = [threading.Lock() for _ in range(min(threads, count))]

    def work(lock: threading.Lock) -> None:
        with lock:
            start.wait()
            for i in numbers:
                if not stop.is_set():
                    job(i, stop)

    with ThreadPoolExecutor(threads) as pool:
        try:
            futures = [pool.submit(work, lock) for lock in busy]
            start.set()
            # A signal that comes just before a wait does not end it, so the waits are short.
            while wait(futures, _SECONDS_TO_WAIT).not_done:
                pass
            for future in futures:
                future.result()
        finally:
            stop.set()
            start.set()
            # The pool does not wait for a thread that Ctrl-C has caught it starting.
            for lock in busy:
                with lock:
                    pass
