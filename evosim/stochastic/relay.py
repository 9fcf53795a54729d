"""Turns between leaping and the exact engine, which is faster wherever leaps do not pay.

Leaping keeps a replicate until its ledger is in debt, and the exact engine until it has fired a
quota of events. Each then writes the replicate's state over its start, where the other finds it.
Both moments depend on the replicate's own past alone, so what follows keeps its law.
"""

import functools
import itertools
from collections.abc import Callable

import numpy as np

from evosim.jit.random import key_for_turn
from evosim.program.batches import is_large
from evosim.stochastic.job import Job
from evosim.stochastic.request import Request
from evosim.stochastic.state import FAILED

Run = Callable[[Job], None]

# A quota grows if leaping has got through fewer events, so that its tries cost little, and
# otherwise shrinks. Lanes stay full only while the quotas in them are alike.
_LEAST_QUOTA, _FACTOR, _MOST_QUOTA = 2**13, 4, 2**19


def applies(request: Request) -> bool:
    """A large model needs none, since leaping itself fires its events as the exact engine does."""
    return request.method.name == "tau" and not is_large(request.model)


def take_turns(job: Job, leap: Run, prepare_exact: Callable[[], Run]) -> None:
    """The job's start must have a row for each replicate."""
    exact = functools.cache(prepare_exact)  # many runs never need it compiled
    job = job._replace(last_exact_event=np.zeros(len(job.recorded), np.int64))
    quotas, fired_before = np.zeros((2, len(job.recorded)), np.int64)
    for turn in itertools.count():
        this_turn = job._replace(key=key_for_turn(job.key, turn), queue=np.zeros(1, np.int64))
        is_leaping = turn % 2 == 0
        (leap if is_leaping else exact())(this_turn)
        left = np.flatnonzero(job.recorded < len(job.times))
        if len(left) == 0 or job.out.status.max() == FAILED:
            return
        fired = job.out.fired[left].sum(axis=1)
        if is_leaping:
            has_paid = fired - fired_before[left] >= quotas[left]
            next_quotas = np.where(has_paid, quotas[left] // _FACTOR, quotas[left] * _FACTOR)
            quotas[left] = np.clip(next_quotas, _LEAST_QUOTA, _MOST_QUOTA)
            job.last_exact_event[left] = fired + quotas[left]
        fired_before[left] = fired
