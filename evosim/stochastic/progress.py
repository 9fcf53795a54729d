"""The progress bar of an ensemble, which appears only if that takes a while."""

import sys
import time
import warnings
from typing import Any, Self

from evosim.stochastic.job import Integers
from evosim.stochastic.request import Request

INTERVAL = 0.2  # seconds between updates


class Progress:
    def __init__(self, request: Request, recorded: Integers) -> None:
        """`recorded` counts each replicate's outputs."""
        self._request, self._recorded = request, recorded
        self._is_wanted = is_wanted(request.progress)
        self._due: float | None = None
        self._bar: Any = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        if self._bar is not None:
            self._bar.close()

    def update(self) -> None:
        """The first call only starts the clock."""
        now = time.monotonic()
        if self._due is None:
            self._due = now + INTERVAL
        if self._is_wanted and now >= self._due:
            self._due = now + INTERVAL
            if self._bar is None:
                self._bar = new_bar(self._request.replicates)
            self._bar.update(int(self._recorded.sum()) / len(self._request.times) - self._bar.n)


def is_wanted(asked_for: bool | None) -> bool:
    """By default, on terminals and in notebooks."""
    if asked_for is not None:
        return asked_for
    return "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())


def new_bar(replicates: int) -> Any:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # without ipywidgets a notebook gets the text bar
        from tqdm.auto import tqdm

    layout = "{percentage:3.0f}%|{bar}| of {total} replicates [{elapsed}<{remaining}]"
    return tqdm(total=replicates, bar_format=layout, leave=False)
