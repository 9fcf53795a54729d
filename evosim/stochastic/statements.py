"""The statements that fill the templates of the engines for counts."""

from collections.abc import Iterable, Mapping, Sequence

from evosim.program.bounds import Span
from evosim.program.counts import Program
from evosim.program.graph import Value
from evosim.program.render import Renderer
from evosim.stochastic.templates import fill
from evosim.stochastic.templates import module as module

_STATE_FUNCTION = """
@cached_cfunc(int64(floats, floats, float64, floats))
def $name(state, constants, size, out):
    $body
    return 0
"""


def state_function(name: str, body: Iterable[str]) -> str:
    """A function of one replicate's state."""
    return fill(_STATE_FUNCTION, name=name, body=body)


def numbered(prefix: str, count: int) -> list[str]:
    return [f"{prefix}{index}" for index in range(count)]


def named_rows(prefix: str, first: str, count: int, starts: str = "rows") -> list[str]:
    """Define PREFIX0, PREFIX1, … as the rows from `first` on."""
    if count == 0:
        return []
    if count == 1:
        return [f"{prefix}0 = {first}"]
    return [f"{', '.join(numbered(prefix, count))} = {starts}({first}, {count})"]


def for_each(line: str, count: int) -> list[str]:
    """The line with 0, 1, … in place of {i}."""
    return [line.format(i=i) for i in range(count)]


def setup(*renderers: Renderer) -> list[str]:
    loads = dict.fromkeys(line for renderer in renderers for line in renderer.constant_loads())
    return ["inverse_size = reciprocal(size)", *loads]


def evaluation(program: Program, renderer: Renderer) -> list[str]:
    """From the counts to everything that the renderer computes."""
    used = (i for i in range(program.populations) if renderer.needs(Value("density", i)))
    return [*(f"x{i} = density(n{i}, inverse_size)" for i in used), *renderer.statements]


def guarded(change: Sequence[int], formula: str) -> str:
    """No event can take a count below zero."""
    needs = [f"n{i} >= {-amount}.0" for i, amount in enumerate(change) if amount < 0]
    return f"select({all_of(needs)}, {formula}, 0.0)" if needs else formula


def all_of(conditions: Sequence[str]) -> str:
    if not conditions:
        return "True"
    if len(conditions) == 1:
        return conditions[0]
    return " & ".join(f"({condition})" for condition in conditions)


def rates(program: Program, renderer: Renderer, values: Iterable[Value]) -> list[str]:
    """From the counts to rate0, rate1, …"""
    lines = evaluation(program, renderer)
    for j, (rate, change) in enumerate(zip(values, program.changes, strict=True)):
        lines.append(f"rate{j} = {guarded(change, renderer.number(rate))}")
    return lines


def sums(terms: Sequence[str]) -> list[str]:
    """sum_j is that of the terms up to and including j."""
    later = enumerate(terms[1:], start=1)
    return [f"sum0 = {terms[0]}", *(f"sum{j} = sum{j - 1} + {term}" for j, term in later)]


def plus_multiples(first: str, weights: Mapping[str, int]) -> str:
    """`first`, plus each term times its weight."""
    formula = first
    for term, weight in weights.items():
        if weight != 0:
            sign = "+" if weight > 0 else "-"
            factor = "" if abs(weight) == 1 else f"{abs(weight)}.0 * "
            formula += f" {sign} {factor}{term}"
    return formula


def lowest(terms: Sequence[str]) -> list[str]:
    updates = [f"lowest = select({term} < lowest, {term}, lowest)" for term in terms[1:]]
    return [f"lowest = {terms[0]}", *updates]


def highest(terms: Sequence[str]) -> list[str]:
    updates = [f"highest = select({term} > highest, {term}, highest)" for term in terms[1:]]
    return [f"highest = {terms[0]}", *updates]


def choice(
    program: Program, also: Mapping[str, Sequence[str]] | None = None, tally: str | None = None
) -> list[str]:
    """Set change0… for the first event j for which `pick < sum_j`, or to 0 if there is none.

    `also` names more variables, with their value for each event. `tally` is a line for each event
    {j}, which may use `upto`. All the uses of one comparison stand together, because processors
    have few mask registers.
    """
    by_population = enumerate(zip(*program.changes, strict=True))
    changes = {f"change{i}": [f"{n}.0" for n in amounts] for i, amounts in by_population}
    columns = {name: [*values, "0.0"] for name, values in {**changes, **(also or {})}.items()}
    lines = ["# The first event for which `upto` holds fires.", f"{' = '.join(columns)} = 0.0"]
    for j in reversed(range(len(program.changes))):
        lines.append(f"upto = pick < sum{j}")
        if tally:
            lines.append(tally.format(j=j))
        for name, values in columns.items():
            if values[j] != values[j + 1]:
                lines.append(f"{name} = select(upto, {values[j]}, {name})")
    return lines


def conditions_are_steady(spans: Sequence[Span[Value]], renderer: Renderer) -> list[str]:
    """A lane is `valid` only if each condition stays as it is held, within its bounds."""
    lines = []
    for k, span in enumerate(spans):
        for end in dict.fromkeys((span.low, span.high)):
            if end.varies:
                holds = f"({renderer.number(end, bracketed=True)} != 0.0)"
                lines.append(f"valid &= {holds} == (lanes[HELD{k} + lane] != 0.0)")
    return lines
