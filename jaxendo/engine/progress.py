"""The progress bar of a long run."""

import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager

from tqdm import tqdm

_PATIENCE = 2.0


@contextmanager
def progress_bar(total: int, label: str, progress: bool | None) -> Iterator[Callable[[int], object]]:
    """A function to call with each chunk's size. The bar, on standard error, shows at once if `progress`.

    If that is None it shows two seconds after the first chunk, so that compiling alone does not bring one.
    """
    with ExitStack() as stack:
        bars: list[tqdm] = []

        def advance(done: int) -> None:
            if bars:
                bars[0].update(done)
                return
            options = {"disable": progress is False, "delay": 0 if progress else _PATIENCE, "leave": False}
            bars.append(
                stack.enter_context(tqdm(total=total, initial=done, desc=label, file=sys.stderr, **options))
            )

        if progress:
            advance(0)
        yield advance
