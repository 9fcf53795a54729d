"""Validation: from the tables of a model file to a Definition."""

import graphlib
import math
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

from evosim._arguments import as_finite
from evosim.errors import ModelError, unknown
from evosim.model.definition import Definition, Event, Quantity, Scenario, Settings
from evosim.model.expressions import FUNCTIONS, KEYWORDS, TIME, Expression
from evosim.model.parser import parse

Table = Mapping[str, Any]

# `sum` belongs to the language of genotype models.
RESERVED = frozenset({TIME, "time", "replicate", "sum", *FUNCTIONS, *KEYWORDS})
MAX_CHANGE = 10**9

_SETTINGS = ("size", "t_end", "ceiling")
_SECTIONS = ("parameters", "populations", "derived", "events", "scenarios")
_NOT_SUPPORTED = ("genotypes", "interventions")


@contextmanager
def located(where: str) -> Iterator[None]:
    """Put `where` in front of any ModelError raised in the block."""
    try:
        yield
    except ModelError as error:
        raise ModelError(f"{where}: {error}") from None


def validate(document: object) -> Definition:
    top = _table(document, "a model")
    for key in _NOT_SUPPORTED:
        if key in top:
            raise ModelError(f"this version of evosim does not support {key}.")
    _only(top, ("description", "citation", "plot", *_SETTINGS, *_SECTIONS))
    sections = {section: _section(top, section) for section in _SECTIONS}
    names = [*_declared_names(sections), TIME]

    parameters = {k: _parameter(k, entry) for k, entry in sections["parameters"].items()}
    populations = {k: _population(k, entry) for k, entry in sections["populations"].items()}
    described = {k: _derived(k, entry, names) for k, entry in sections["derived"].items()}
    derived = {name: formula for name, (formula, _) in described.items()}
    events = {k: _event(k, entry, names, populations) for k, entry in sections["events"].items()}
    settings = _settings(top, Settings())
    quantities = parameters | populations
    definition = Definition(
        description=_text(top, "description"),
        citation=_text(top, "citation"),
        settings=settings,
        parameters=parameters,
        populations=populations,
        derived=derived,
        descriptions={name: population.description for name, population in populations.items()}
        | {name: description for name, (_, description) in described.items()},
        derived_order=_evaluation_order(derived),
        events=events,
        scenarios={
            name: _scenario(name, entry, quantities, settings)
            for name, entry in sections["scenarios"].items()
        },
        plotted=_plotted(top.get("plot", list(populations)), [*populations, *derived]),
    )
    if TIME in definition.needed_by_rates():
        raise ModelError("this version of evosim does not support rates that depend on the time t.")
    return definition


def checked_values(values: Table, quantities: Mapping[str, Quantity]) -> dict[str, float]:
    for name in values:
        if name not in quantities:
            raise ModelError(unknown("parameter or population", name, quantities))
    return {name: quantities[name].checked(name, value) for name, value in values.items()}


def _table(value: object, what: str) -> Table:
    if not isinstance(value, Mapping):
        raise ModelError(f"{what} must be a table of names and values, not {value!r}.")
    for key in value:
        if not isinstance(key, str):
            raise ModelError(f"the keys of {what} must be text, not {key!r}.")
    return value


def _only(table: Table, keys: Collection[str], required: Collection[str] = ()) -> None:
    for key in table:
        if key not in keys:
            raise ModelError(unknown("key", key, keys))
    for key in required:
        if key not in table:
            raise ModelError(f"{key!r} is missing.")


def _text(table: Table, key: str) -> str:
    value = table.get(key, "")
    if not isinstance(value, str):
        raise ModelError(f"{key} must be text, not {value!r}.")
    return value


def _section(top: Table, section: str) -> Table:
    table = _table(top.get(section, {}), section)
    if not table and section in ("populations", "events"):
        raise ModelError(f"a model needs at least one entry under [{section}].")
    return table


def _check_name(section: str, name: str) -> None:
    if not name.isidentifier():
        raise ModelError(
            f"{section}: {name!r} is not a valid name. "
            "Use letters, digits and underscores, and no digit first."
        )
    if name in RESERVED:
        raise ModelError(f"{section}: the name {name!r} is reserved. Choose another.")


def _declared_names(sections: Mapping[str, Table]) -> list[str]:
    homes: dict[str, str] = {}
    for section in ("parameters", "populations", "derived"):
        for name in sections[section]:
            _check_name(section, name)
            if name in homes:
                raise ModelError(f"{name!r} is defined under both [{homes[name]}] and [{section}].")
            homes[name] = section
    return list(homes)


def _long_form(entry: object, keys: Collection[str]) -> Table:
    table = _table(entry, "the entry") if isinstance(entry, Mapping) else {"value": entry}
    _only(table, keys, required=["value"])
    return table


def _quantity(name: str, table: Table, low: float, high: float) -> Quantity:
    bounds = Quantity(math.nan, low, high, _text(table, "description"))
    return replace(bounds, value=bounds.checked(name, table["value"]))


def _parameter(name: str, entry: object) -> Quantity:
    with located(f"parameters.{name}"):
        table = _long_form(entry, ("value", "range", "description"))
        return _quantity(name, table, *_range(table.get("range", [-math.inf, math.inf])))


def _population(name: str, entry: object) -> Quantity:
    with located(f"populations.{name}"):
        return _quantity(name, _long_form(entry, ("value", "description")), 0, math.inf)


def _range(bounds: object) -> tuple[float, float]:
    if isinstance(bounds, list | tuple) and len(bounds) == 2:
        low, high = (b if isinstance(b, float) else as_finite(b) for b in bounds)
        if low is not None and high is not None and low <= high:
            return low, high
    raise ModelError(f"range must be [lowest, highest], not {bounds!r}.")


def _expression(where: str, text: object, names: Collection[str]) -> Expression:
    with located(where):
        if (number := as_finite(text)) is not None:
            text = repr(number)
        if not isinstance(text, str):
            raise ModelError(f"expected an expression in quotes, not {text!r}.")
        return parse(text, names)


def _derived(name: str, entry: object, names: Collection[str]) -> tuple[Expression, str]:
    with located(f"derived.{name}"):
        table = _long_form(entry, ("value", "description"))
        description = _text(table, "description")
    return _expression(f"derived.{name}", table["value"], names), description


def _event(name: str, entry: object, names: Collection[str], populations: Table) -> Event:
    _check_name("events", name)
    with located(f"events.{name}"):
        table = _table(entry, "an event")
        _only(table, ("rate", "change", "description"), required=("rate", "change"))
        description = _text(table, "description")
    with located(f"events.{name}.change"):
        change = _change(table["change"], populations)
    return Event(_expression(f"events.{name}.rate", table["rate"], names), change, description)


def _change(entry: object, populations: Table) -> dict[str, int]:
    change = {}
    for population, amount in _table(entry, "a change").items():
        if population not in populations:
            raise ModelError(unknown("population", population, populations))
        number = as_finite(amount)
        if number is None or not number.is_integer() or abs(number) > MAX_CHANGE:
            raise ModelError(
                f"{population} must change by a whole number of individuals "
                f"(at most {MAX_CHANGE:,}), not {amount!r}."
            )
        if number:
            change[population] = int(number)
    if not change:
        raise ModelError("the event changes no population.")
    return change


def _settings(table: Table, defaults: Settings) -> Settings:
    given = {}
    for key in _SETTINGS:
        if key in table:
            number = as_finite(table[key])
            if number is None or number <= 0:
                raise ModelError(f"{key} must be a positive number, not {table[key]!r}.")
            given[key] = number
    return replace(defaults, **given)


def _scenario(
    name: str, entry: object, quantities: Mapping[str, Quantity], defaults: Settings
) -> Scenario:
    with located(f"scenarios.{name}"):
        table = _table(entry, "a scenario")
        _only(table, [*quantities, "description", *_SETTINGS])
        # The model's own names come first: a parameter may be called `size`.
        values = {key: value for key, value in table.items() if key in quantities}
        rest = {key: value for key, value in table.items() if key not in quantities}
        return Scenario(
            checked_values(values, quantities),
            _settings(rest, defaults),
            _text(rest, "description"),
        )


def _evaluation_order(derived: Mapping[str, Expression]) -> tuple[str, ...]:
    position = {name: index for index, name in enumerate(derived)}
    uses = {
        name: sorted(expression.names & position.keys(), key=position.__getitem__)
        for name, expression in derived.items()
    }
    try:
        return tuple(graphlib.TopologicalSorter(uses).static_order())
    except graphlib.CycleError as error:
        circle = " uses ".join(reversed(error.args[1]))
        raise ModelError(f"derived values are defined in a circle: {circle}.") from None


def _plotted(entry: object, variables: Collection[str]) -> tuple[str, ...]:
    if not isinstance(entry, list | tuple) or not entry:
        raise ModelError(f"plot must be a list of populations and derived values, not {entry!r}.")
    for name in entry:
        if not isinstance(name, str) or name not in variables:
            raise ModelError(f"plot: {unknown('variable', name, variables)}")
    return tuple(dict.fromkeys(entry))
