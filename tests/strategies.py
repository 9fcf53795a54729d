"""Models for hypothesis to draw. Their rates are finite and never negative."""

from hypothesis import strategies as st

POPULATIONS = ["A", "B", "C"]

_SHAPES = [
    "({0} + {1})",
    "{0} * {1}",
    "{0} / (1 + {1})",
    "abs({0} - {1})",
    "min({0}, {1})",
    "max({0} - {1}, 0)",
    "({0})^2",
    "({0})**0.7",
    "sqrt({0})",
    "log(1 + {0})",
    "exp(-({0}))",
    "(2 + sin({0}) * cos({1}))",
    "tanh({0})",
    "floor({0})",
    "({0} if {1} > {2} else {1})",
    "({0} if {1} <= {2} and not {0} == {1} else 0)",
    "({0} if {1} or {2} >= {0} else 1)",
    "({0} < {1} < {2})",
]


def expressions(names):
    leaves = st.sampled_from([*names, "0.5", "2"])
    return st.recursive(
        leaves,
        lambda inner: st.builds(str.format, st.sampled_from(_SHAPES), inner, inner, inner),
        max_leaves=6,
    )


@st.composite
def documents(draw, most_events=12):
    populations = POPULATIONS[: draw(st.integers(1, 3))]
    size = draw(st.sampled_from([1, 3, 10]))
    names = [*populations, *populations, "a", "b"]
    change = st.dictionaries(
        st.sampled_from(populations), st.sampled_from([-2, -1, 1, 3]), min_size=1
    )
    event = st.fixed_dictionaries({"rate": expressions([*names, "d"]), "change": change})
    events = draw(st.lists(event, min_size=2, max_size=most_events))
    return {
        "size": size,
        "parameters": {name: draw(st.floats(0.1, 3)) for name in "ab"},
        "populations": {name: draw(st.integers(0, 12)) / size for name in populations},
        "derived": {"d": draw(expressions(names))},
        "events": {f"e{index}": event for index, event in enumerate(events)},
    }
