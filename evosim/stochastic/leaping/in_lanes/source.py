"""The source of the kernel that finds, in every lane, where the firings drawn so far lead."""

from evosim._reuse import reusable
from evosim.program.counts import Program
from evosim.stochastic import statements
from evosim.stochastic.lanes.render import LaneRenderer
from evosim.stochastic.statements import for_each, numbered
from evosim.stochastic.templates import fill, module

_TRIAL = '''
from evosim.stochastic.leaping.in_lanes.layout import COUNT, TRIAL_COUNT, population_part
from evosim.stochastic.leaping.in_lanes.layout import DRAWN, TRIAL_RATE, event_part
from evosim.stochastic.leaping.in_lanes.layout import FAULTS

POPULATIONS = $populations
$population_parts
$event_parts


@cached_cfunc(int64(floats, floats, float64, int64))
def entry(lanes, constants, size, width):
    """It is a fault if a population would run out, or a rate go bad."""
    $setup
    for lane in range(width):
        $load_drawn
        $counts
        $rates
        $sums
        $lowest_rate
        sound = (lowest >= 0.0) & (size * sum$last_event < np.inf)
        $none_runs_out
        lanes[FAULTS + lane] += select(sound, 0.0, 1.0)
        $store_counts
        $store_rates
    return 0
'''

_NOT_RUN_OUT = "sound &= (n{i} > 0.0) | (n{i} == lanes[POPULATION{i} + COUNT + lane])"


@reusable
def trial_source(program: Program) -> str:
    renderer = LaneRenderer(program, program.rates)
    populations, events = program.populations, len(program.rates)
    kernel = fill(
        _TRIAL,
        populations=populations,
        last_event=events - 1,
        population_parts=for_each("POPULATION{i} = population_part({i})", populations),
        event_parts=for_each("EVENT{i} = event_part(POPULATIONS, {i})", events),
        setup=statements.setup(renderer),
        load_drawn=for_each("drawn{i} = lanes[EVENT{i} + DRAWN + lane]", events),
        counts=[_count_after_firings(program, i) for i in range(populations)],
        rates=statements.rates(program, renderer, program.rates),
        sums=statements.sums(numbered("rate", events)),
        lowest_rate=statements.lowest(numbered("rate", events)),
        none_runs_out=for_each(_NOT_RUN_OUT, populations),
        store_counts=for_each("lanes[POPULATION{i} + TRIAL_COUNT + lane] = n{i}", populations),
        store_rates=for_each("lanes[EVENT{i} + TRIAL_RATE + lane] = size * rate{i}", events),
    )
    return module(kernel)


def _count_after_firings(program: Program, population: int) -> str:
    firings = {f"drawn{j}": change[population] for j, change in enumerate(program.changes)}
    before = f"lanes[POPULATION{population} + COUNT + lane]"
    return f"n{population} = {statements.plus_multiples(before, firings)}"
