"""The direct method in plain Python, on the same random numbers as the exact kernel.

It shares no code with evosim. Python itself evaluates the rates, which the tests wrote.
"""

import math
from itertools import accumulate

import numpy as np

MASK = 2**64 - 1
FUNCTIONS = {"min": min, "max": max, "abs": abs} | {
    name: getattr(math, name) for name in ("exp", "log", "sqrt", "sin", "cos", "tanh", "floor")
}


def uniforms(seed, replicate):
    def splitmix(key):
        z = (int(key) + (replicate + 1) * 0x9E3779B97F4A7C15) & MASK
        z = ((z ^ (z >> 30)) * 0xBF58476D1CE4E5B9) & MASK
        z = ((z ^ (z >> 27)) * 0x94D049BB133111EB) & MASK
        return z ^ (z >> 31)

    s = [splitmix(key) for key in np.random.SeedSequence(seed).generate_state(4, np.uint64)]
    while True:
        yield ((((s[0] + s[3]) & MASK) >> 12) + 0.5) / 2**52
        shifted = (s[1] << 17) & MASK
        s[2] ^= s[0]
        s[3] ^= s[1]
        s[1] ^= s[2]
        s[0] ^= s[3]
        s[2] ^= shifted
        s[3] = ((s[3] << 45) | (s[3] >> 19)) & MASK


def rates_at(document, densities):
    scope = FUNCTIONS | document["parameters"] | densities
    for name, text in document["derived"].items():
        scope[name] = eval(text.replace("^", "**"), scope)
    return [eval(e["rate"].replace("^", "**"), scope) for e in document["events"].values()]


def propensities(document, counts):
    size = document["size"]
    rates = rates_at(document, {name: count / size for name, count in counts.items()})
    return [
        size * rate if all(counts[k] + v >= 0 for k, v in event["change"].items()) else 0.0
        for rate, event in zip(rates, document["events"].values(), strict=True)
    ]


def simulate(document, times, seed, replicate, most_events):
    """The counts at each time, the event counts and the extinction times; None if it runs long."""
    random = uniforms(seed, replicate)
    counts = {k: round(v * document["size"]) for k, v in document["populations"].items()}
    changes = [event["change"] for event in document["events"].values()]
    path, fired, time = [], [0] * len(changes), 0.0
    changed_at = dict.fromkeys(counts, 0.0)
    for _ in range(most_events):
        sums = list(accumulate(propensities(document, counts)))
        pick, wait = next(random) * sums[-1], -math.log(next(random))
        time += wait / sums[-1] if sums[-1] else math.inf
        path += [list(counts.values()) for output in times[len(path) :] if output < time]
        if len(path) == len(times):
            return path, fired, [math.nan if counts[k] else changed_at[k] for k in counts]
        event = next(index for index, total in enumerate(sums) if pick < total)
        fired[event] += 1
        for name, amount in changes[event].items():
            counts[name] += amount
            changed_at[name] = time
    return None
