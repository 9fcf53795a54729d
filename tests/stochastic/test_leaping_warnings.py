import pytest
from helpers import birth_death, model

import evosim

pytestmark = pytest.mark.usefixtures("leaping_alone")


def leap(source, t_end, **options):
    return evosim.simulate(source, t_end, points=2, replicates=20, seed=1, method="tau", **options)


def test_a_fixed_step_warns_when_it_is_plainly_too_long():
    leap(birth_death(X=1e6, birth=1), 4, dt=0.2)
    with pytest.warns(evosim.EvosimWarning, match="dt = 1 is too long"):
        leap(birth_death(X=1e6, birth=1), 4, dt=1)


def test_a_fixed_step_warns_when_it_passes_over_a_steep_threshold():
    source = model("X+1 @ X", "X-1 @ X*0.98*(1 + tanh((X - 2e5)/100))/2", X=1e5)
    with pytest.warns(evosim.EvosimWarning, match="too long"):
        leap(source, 2, dt=0.1)


@pytest.mark.slow
def test_leaps_that_often_pass_an_unforeseen_threshold_warn():
    """The one step allows for one swarm in each patch, but 1 run in 280 has a patch with two."""
    patches = {f"X{k}": 1e4 for k in range(8)}
    swarms = [f"{name}+100 @ 0.03" for name in patches]
    crowded = " + ".join(f"({name} > limit)" for name in patches)
    source = model(*swarms, f"B+1 @ 1e4 + {crowded}", B=1e9, limit=10199, **patches)
    options = {"points": 2, "replicates": 10_000, "seed": 1, "method": "tau"}
    evosim.simulate(source.with_values(limit=10299), 1, **options)
    with pytest.warns(evosim.EvosimWarning, match="their plan did not foresee"):
        evosim.simulate(source, 1, **options)
