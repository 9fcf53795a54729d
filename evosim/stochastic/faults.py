"""The message for a rate that stops a run."""

import math

from evosim.model.model import Model


def rate_fault(model: Model, event: str, rate: float, where: str) -> str:
    subject = f"the rate of event {event!r}, {model._definition.events[event].rate},"
    if rate < 0:
        return (
            f"{subject} is negative ({rate:.6g}) {where}. Individuals need separate birth and "
            "death events: write r*x*(1 - x/K) as births at r*x and deaths at r*x^2/K."
        )
    if math.isnan(rate):
        advice = "Guard a 0/0 with a condition, as in 'x/total if total > 0 else 0'."
        return f"{subject} is NaN {where}. {advice}"
    return f"{subject} is infinite {where}."
