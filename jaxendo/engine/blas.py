"""Keep NumPy's BLAS to one thread while our own threads have every core.

After each product its idle threads spin for a while, which on two cores slows a long bootstrap by a third.
"""

import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import cache
from typing import Any

# The limit is the whole process's, so the first to come sets it and the last to leave lifts it.
_lock, _limit, _holders = threading.Lock(), ExitStack(), list[None]()


@contextmanager
def one_thread() -> Iterator[None]:
    """Afterwards BLAS has as many threads as it had."""
    with _lock:
        if not _holders:
            _limit.enter_context(_libraries().limit(limits=1))
        _holders.append(None)
    try:
        yield
    finally:
        with _lock:
            _holders.pop()
            if not _holders:
                _limit.close()


@cache
def _libraries() -> Any:
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController().select(user_api="blas")
