"""What lets one function run on NumPy for a single fit and on JAX for a batch.

A closed-form fit on NumPy neither imports JAX nor compiles. The same source, traced, is the bootstrap.
"""

import math
from collections.abc import Callable
from functools import partial, reduce
from typing import Any, TypeAlias, TypeVar

import numpy as np
from jaxtyping import Float, Inexact, Int, Real

# A NumPy or a JAX array. Naming `jax.Array` would import JAX; jaxtyping still checks shape and dtype.
Array: TypeAlias = Any
Scalar: TypeAlias = Any

State = TypeVar("State")
Rows = TypeVar("Rows", np.ndarray, range)

# How many numbers a running sum takes in one product.
_RUN = 16
# Sorted groups of more rows than this are summed sooner as runs than row by row.
_LONG_RUN = 24
_NUMPY = (np.ndarray, np.generic)
# Beyond so many rows, a padded copy and its filler cost a bootstrap more than compiling does.
_LONG = 2**16


def namespace(*arrays: Array) -> Any:
    """`jax.numpy` if any argument is a JAX array, else `numpy`."""
    for array in arrays:
        if not isinstance(array, _NUMPY) and hasattr(array, "__array_namespace__"):
            return array.__array_namespace__()
    return np


def is_traced(value: object) -> bool:
    """Whether JAX is tracing this value, under `jit`, `vmap` or `grad`. Asking the value itself imports nothing."""
    return any(kind.__name__ == "Tracer" and kind.__module__.startswith("jax") for kind in type(value).__mro__)


def special(*arrays: Array) -> Any:
    """`scipy.special`, or its twin in JAX if any argument is a JAX array."""
    if namespace(*arrays) is np:
        import scipy.special

        return scipy.special
    import jax.scipy.special

    return jax.scipy.special


def reciprocal(values: Array) -> Array:
    """One over what is positive, and zero elsewhere."""
    return 1 / namespace(values).where(values > 0, values, np.inf)


def repeat(xp: Any, times: int, step: Callable[[Scalar, State], State], state: State) -> State:
    """Apply `step(i, state)` for i = 0 .. times - 1."""
    if xp is not np:
        from jax import lax

        return lax.fori_loop(0, times, step, state) if times else state
    for i in range(times):
        state = step(i, state)
    return state


def iterate(xp: Any, going: Callable[[State], Scalar], step: Callable[[State], State], state: State) -> State:
    """Apply `step` while `going`."""
    if xp is not np:
        from jax import lax

        return lax.while_loop(going, step, state)
    while going(state):
        state = step(state)
    return state


def group_sums(
    values: Real[Array, " n *rest"],
    groups: Int[Array, " n"],
    count: int,
    weights: Float[Array, " n"] | None = None,
) -> Real[Array, " g *rest"]:
    """Sum the rows of each group, each times its weight; `groups` holds codes from 0 to count - 1."""
    if namespace(values, groups, weights) is not np:
        from jax.ops import segment_sum

        values = values if weights is None else values * weights.reshape(-1, *[1] * (values.ndim - 1))
        return segment_sum(values, groups, count, mode="promise_in_bounds")
    columns, groups = values.reshape(len(values), -1).T, np.asarray(groups, np.intp)
    weighted = columns if weights is None else (column * weights for column in columns)
    if len(columns) > 1 and len(groups) > _LONG_RUN * count and (groups[1:] >= groups[:-1]).all():
        starts, sums = np.flatnonzero(np.append(True, groups[1:] != groups[:-1])), np.zeros((len(columns), count))
        sums[:, groups[starts]] = [np.add.reduceat(column, starts, dtype=float) for column in weighted]
    else:
        sums = np.array([np.bincount(groups, column, count) for column in weighted], dtype=float)
    return sums.T.reshape(count, *values.shape[1:])


def as_index(whole: Real[Array, " *any"]) -> Int[Array, " *any"]:
    """Whole numbers in the type that indexes soonest: NumPy converts any but its own, and XLA prefers 32 bits."""
    return whole.astype(np.intp, copy=False) if namespace(whole) is np else whole.astype(np.int32)


def take(values: Array, index: Int[Array, " *any"]) -> Array:
    """`values[index]` for an index known to be in range, which spares JAX its checks."""
    xp = namespace(values, index)
    if xp is np:
        return values.take(index) if values.ndim == 1 else values[index]
    return xp.asarray(values).at[index].get(mode="promise_in_bounds", wrap_negative_indices=False)


def running_sum(values: Real[Array, " n"]) -> Real[Array, " n"]:
    """The cumulative sum. XLA's own is slow on a CPU, so JAX multiplies blocks by a triangle of ones."""
    xp, n = namespace(values), len(values)
    if xp is np:
        return np.cumsum(values)
    if n <= 4 * _RUN:
        return values @ np.tri(n).T
    within = xp.pad(values, (0, -n % _RUN)).reshape(-1, _RUN) @ np.tri(_RUN).T
    before = running_sum(within[:, -1]) - within[:, -1]
    return (within + before[:, None]).reshape(-1)[:n]


def side_by_side(*blocks: Array) -> Float[Array, "n d"]:
    """Vectors and matrices as the columns of one matrix."""
    xp = namespace(*blocks)
    # Stacking the transposes leaves each of NumPy's columns contiguous, which is how they are read.
    return xp.concatenate([xp.atleast_2d(block.T) for block in blocks]).T


def padded(array: Array, *widths: tuple[int, int], fill: Scalar = 0.0) -> Array:
    """`xp.pad` with a constant, by these widths on the first axes. NumPy's own takes ten times as long."""
    widths += ((0, 0),) * (array.ndim - len(widths))
    if (xp := namespace(array)) is not np:
        return xp.pad(array, widths, constant_values=fill)
    whole = np.full([size + sum(ends) for size, ends in zip(array.shape, widths, strict=True)], fill, array.dtype)
    whole[tuple(slice(first, first + size) for size, (first, _) in zip(array.shape, widths, strict=True))] = array
    return whole


def bucket(size: int) -> int:
    """The next of four sizes to the octave. Padding to it lets data of similar size share compiled code."""
    if size > _LONG:
        return size
    step = max(32, 1 << max((size - 1).bit_length() - 3, 0))
    return -(-size // step) * step


def shortcut(holds: Scalar, quick: Callable[[], State], general: Callable[[], State]) -> State:
    """`general()`, or `quick()`, which gives the same where `holds`, if it holds in every lane."""
    if namespace(holds) is np:
        return quick() if holds else general()
    import jax

    # With one answer for all lanes, `cond` under `vmap` still runs one branch and not both.
    everywhere = jax.custom_batching.custom_vmap(lambda flags: flags.all())
    everywhere.def_vmap(lambda _size, _batched, flags: (everywhere(flags), False))
    return jax.lax.cond(everywhere(holds), quick, general)


def each(function: Callable[..., Any], *stacks: Any) -> Any:
    """Apply `function` along the first axis of these arrays, or named tuples of arrays, and stack its answers."""
    if namespace(*leaves(stacks)) is not np:
        return _mapped(function, *stacks)
    answers = [function(*(rows_of(stack, j) for stack in stacks)) for j in range(len(leaves(stacks)[0]))]
    stacked = np.stack if len(answers) > 1 else lambda alone: np.asarray(alone[0])[None]
    if isinstance(answers[0], tuple):
        return type(answers[0])(*map(stacked, zip(*answers, strict=True)))
    return stacked(answers)


def _mapped(function: Callable[..., Any], *stacks: Any) -> Any:
    """`jax.vmap(function)(*stacks)`. Stacks of one go without, which spares XLA an index for every look-up."""
    import jax

    if len(jax.tree.leaves(stacks)[0]) != 1:
        return jax.vmap(function)(*stacks)
    found = function(*jax.tree.map(lambda stack: stack[0], stacks))
    return jax.tree.map(lambda leaf: jax.numpy.asarray(leaf)[None], found)


def together(function: Callable[..., State], *stacks: Any) -> State:
    """`each`, for a function that takes whole stacks on NumPy, where a call costs more than its arithmetic."""
    return function(*stacks) if namespace(*leaves(stacks)) is np else each(function, *stacks)


def few_at_a_time(function: Callable[..., State], lanes: int, *arguments: Any) -> State:
    """`function(*arguments)`; under `vmap` on a CPU, this many lanes at a time, whose rows then stay in cache."""
    if namespace(*(a for a in arguments if not isinstance(a, tuple))) is np:
        return function(*arguments)
    import jax

    if jax.default_backend() != "cpu":
        return function(*arguments)
    alone = jax.custom_batching.custom_vmap(function)

    @alone.def_vmap
    def in_batches(size: int, batched: Any, *arguments: Any) -> tuple[State, Any]:
        (arrays, tree), own = jax.tree.flatten(arguments), jax.tree.leaves(batched)

        def lane(i: Scalar) -> State:
            taken = [take(a, i) if by else a for a, by in zip(arrays, own, strict=True)]
            return function(*jax.tree.unflatten(tree, taken))

        found = jax.lax.map(lane, np.arange(size), batch_size=math.gcd(size, lanes))
        return found, jax.tree.map(lambda _: True, found)

    return alone(*arguments)


def rows_of(stack: Any, which: Any) -> Any:
    """`stack[which]`, for an array or for each array in a named tuple."""
    return type(stack)(*(rows_of(part, which) for part in stack)) if isinstance(stack, tuple) else stack[which]


def leaves(tree: Any) -> list[Array]:
    """The arrays in nested tuples."""
    return [leaf for part in tree for leaf in leaves(part)] if isinstance(tree, tuple) else [tree]


def dot(left: Inexact[Array, "... n"], right: Inexact[Array, "... n"]) -> Inexact[Array, "..."]:
    """The inner product of two vectors, or of each in two stacks."""
    return (left * right).sum(axis=-1)


def vecmat(vector: Inexact[Array, "... n"], matrix: Inexact[Array, "... n m"]) -> Inexact[Array, "... m"]:
    """`vector @ matrix`, for one of each or for stacks."""
    return vector @ matrix if matrix.ndim == 2 else (vector[..., None, :] @ matrix)[..., 0, :]


def in_blocks(rows: Rows, size: int) -> list[Rows]:
    """Views of an array, or parts of a range, of so many rows at a time."""
    return [rows[first : first + size] for first in range(0, len(rows), size)]


def sum_of_blocks(
    function: Callable[[Array, Array], tuple[Array, ...]], array: Array, weights: Array, size: int, axis: int = 0
) -> tuple[Array, ...]:
    """`function(array, weights)`, a tuple of weighted sums along `axis`, in blocks that stay in cache."""
    n = weights.shape[-1]
    if n <= size:
        return function(array, weights)
    count = -(-n // size)
    size = -(-n // count)
    if namespace(array, weights) is np:
        cuts = np.arange(size, n, size)
        blocks = map(function, np.split(array, cuts, axis), np.split(weights, cuts, -1))
        return reduce(lambda totals, more: tuple(map(np.add, totals, more)), blocks)
    import jax
    import jax.numpy as jnp

    def block(i: Scalar) -> tuple[Array, ...]:
        # The last block reaches back to keep its size, and gives no weight to what it repeats.
        start = jnp.minimum(i * size, n - size)
        new = jax.lax.dynamic_slice_in_dim(weights, start, size) * (start + jnp.arange(size) >= i * size)
        return function(jax.lax.dynamic_slice_in_dim(array, start, size, axis), new)

    zeros = jax.tree.map(jnp.zeros_like, jax.eval_shape(block, 0))
    return repeat(jnp, count, lambda i, totals: jax.tree.map(jnp.add, totals, block(i)), zeros)


def jacobian(function: Callable[[Array], Array], at: Float[Array, " p"]) -> Float[Array, "q p"]:
    """An analytic function's exact Jacobian: by autodiff, or on NumPy by a complex step (Squire and Trapp 1998).

    On NumPy the function gets a stack of points.
    """
    if namespace(at) is np:
        return function(at + 1e-100j * np.eye(len(at))).imag.T * 1e100
    import jax

    return jax.jacfwd(function)(at)


def linalg(name: str, *matrices: Array, **options: Any) -> Any:
    """`linalg.<name>` of one matrix; under `vmap` on a CPU, of one lane's at a time.

    jaxlib 0.10 splits a batch of LAPACK calls over its thread pool and waits on that pool, which can deadlock.
    """
    xp = namespace(*matrices)
    function = partial(getattr(xp.linalg, name), **options)
    if xp is np:
        return function(*matrices)
    import jax

    on_cpu = jax.default_backend() == "cpu"
    return (_lane_by_lane(function) if on_cpu else function)(*matrices)


def _lane_by_lane(function: Callable[..., Any]) -> Callable[..., Any]:
    """`function` of small arrays, unbatched. JAX cannot transpose that, so derivatives come from its Jacobian."""
    import jax

    lanes = jax.custom_jvp(jax.custom_batching.sequential_vmap(lambda *arrays: function(*arrays)))

    @lanes.defjvp
    def _(arrays: tuple[Array, ...], changes: tuple[Array, ...]) -> tuple[Any, Any]:
        def change(_: Array, slopes: tuple[Array, ...]) -> Array:
            return sum(jax.numpy.tensordot(one, by, by.ndim) for one, by in zip(slopes, changes, strict=True))

        found, jacobians = lanes(*arrays), _lane_by_lane(jax.jacfwd(function, tuple(range(len(arrays)))))(*arrays)
        return found, jax.tree.map(change, found, jacobians)

    return lanes
