"""Iterate many states to their ends without waiting for the slowest.

Under `vmap`, a `while_loop` runs every lane for as long as its slowest needs. Here each round steps a window
of states, and one that ends gives its slot to the next, so a batch costs about the sum of its steps.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple, TypeVar

import numpy as np
from jaxtyping import Int

from jaxendo.core.arrays import Array, Scalar, each, iterate, namespace, running_sum

State = TypeVar("State")

# The engine sizes a batch for its device, so the window is a share of the batch.
_LANES_PER_SLOT = 16
_LEAST_WINDOW = 4


class _Queue(NamedTuple):
    states: Any
    slots: Int[Array, " window"]
    """The task that each slot is stepping."""
    taken: Scalar
    """How many tasks have been given a slot."""


def iterate_each(
    going: Callable[[State], Scalar], step: Callable[[Any, State], State], arguments: Any, states: State
) -> State:
    """Apply `step(arguments, state)` while `going(state)`, to each of the states in a tuple of stacks.

    `step` must get every traced array through `arguments`. Under `vmap`, all lanes' states share one queue.
    """
    if namespace(*states) is np:  # type: ignore[misc]
        return each(partial(iterate, np, going, partial(step, arguments)), states)
    import jax
    import jax.numpy as jnp

    def row(array: Any, i: Scalar) -> Any:
        return jax.lax.dynamic_index_in_dim(array, i, keepdims=False, allow_negative_indices=False)

    per_lane = len(jax.tree.leaves(states)[0])

    def run(lanes: int, by_lane: Any, arguments: Any, states: State) -> State:
        tasks = lanes * per_lane
        window = min(tasks, max(lanes // _LANES_PER_SLOT, _LEAST_WINDOW))

        def step_task(task: Scalar, state: State) -> State:
            return step(
                jax.tree.map(lambda own, a: row(a, task // per_lane) if own else a, by_lane, arguments), state
            )

        def one_round(queue: _Queue) -> _Queue:
            # An idle slot points past the end: reading there repeats the last task, and writing there is dropped.
            before = jax.vmap(lambda task: jax.tree.map(lambda a: row(a, task), queue.states))(queue.slots)
            after = jax.vmap(step_task)(queue.slots, before)
            stepped = jnp.where(jax.vmap(going)(before), queue.slots, tasks)
            states = jax.tree.map(lambda a, new: a.at[stepped].set(new, mode="drop"), queue.states, after)
            free = (stepped >= tasks) | ~jax.vmap(going)(after)
            turn = queue.taken + running_sum(free * 1.0).astype(int)
            return _Queue(states, jnp.where(free, turn - 1, queue.slots), turn[-1])

        first = _Queue(states, jnp.arange(window), jnp.asarray(window))
        return jax.lax.while_loop(lambda queue: (queue.slots < tasks).any(), one_round, first).states

    @jax.custom_batching.custom_vmap
    def alone(arguments: Any, states: State) -> State:
        return run(1, jax.tree.map(lambda _: False, arguments), arguments, states)

    @alone.def_vmap
    def in_one_queue(lanes: int, batched: Any, arguments: Any, states: State) -> tuple[State, Any]:
        full = jax.tree.map(lambda own, a: a if own else jnp.broadcast_to(a, (lanes, *a.shape)), batched[1], states)
        ended = run(lanes, batched[0], arguments, jax.tree.map(lambda a: a.reshape(-1, *a.shape[2:]), full))
        return jax.tree.map(lambda a, b: a.reshape(b.shape), ended, full), jax.tree.map(lambda _: True, full)

    return alone(arguments, states)
