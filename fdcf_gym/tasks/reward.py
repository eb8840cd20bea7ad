"""A block's reward, as a sum of terms. A term reads the block and the state, and changes neither."""

from collections.abc import Callable
from functools import reduce

import numpy as np

from fdcf_gym.model.objective import objective_of
from fdcf_gym.scenario import Scenario
from fdcf_gym.support.types import Array, Arrays
from fdcf_gym.tasks.state import State

Term = Callable[[Arrays, State], Array]  # from a batch's `info`, and the state before the block, to (batch,)


def reward_terms(scenario: Scenario) -> list[Term]:
    """The scenario's objective, which may be a user's function, and the price of the consumed power."""
    if function := scenario.own_objective:
        return [lambda info, state: function.rewards(info)]
    objective = objective_of(scenario)
    terms: list[Term] = [
        lambda info, state: objective.of_block(info, state.memory.get("mean_rate"), state.blocks_played)
    ]
    if scenario.watt_price:
        terms.append(lambda info, state: -scenario.watt_price * info["consumed_w"])
    return terms


def reward_of(terms: list[Term], info: Arrays, state: State) -> Array:
    """The batch's rewards for a block."""
    if len(terms) == 1:
        return terms[0](info, state)
    return reduce(np.add, (term(info, state) for term in terms))
