"""Run a function of one lane over a chunk of lanes: `vmap` in batches, on one device or several.

A chunk's arrays have two leading axes, a place and a device. Lanes are dealt to the devices in turn, so the first
lanes of a short chunk fill the first places of all of them, and the other places are never run.
"""

from collections.abc import Callable, Iterator
from typing import Any, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec
from jaxtyping import Int

from jaxendo.core.arrays import Scalar, in_blocks
from jaxendo.engine.devices import Devices, described, room
from jaxendo.engine.programs import Operands, program, with_operands, without_operands
from jaxendo.engine.sizes import Sizes, power_within
from jaxendo.engine.workers import stop_if_abandoned
from jaxendo.errors import JaxendoError

# `kernel(shared, lane) -> pytree`, given a lane's number or its own arrays.
# It must be hashable: equal kernels share compiled code.
Kernel: TypeAlias = Callable[[Any, Any], Any]

_WHOLE, _DEALT = PartitionSpec(), PartitionSpec(None, "devices")


def lane_numbers(lanes: range, size: int, devices: Devices) -> Int[np.ndarray, "places devices"]:
    """A short chunk repeats its last lane, to keep the compiled shape."""
    return np.minimum(lanes.start + np.arange(size * len(devices)), lanes.stop - 1).reshape(size, -1)


def place(shared: Any, devices: Devices) -> Any:
    """Copy what all lanes share to each device, once."""
    with jax.enable_x64(True):
        return jax.device_put(shared, devices[0] if len(devices) == 1 else NamedSharding(_mesh(devices), _WHOLE))


def run_chunk(kernel: Kernel, shared: Any, each: Any, count: int, devices: Devices, sizes: Sizes) -> Any:
    """The kernel over the first `count` lanes of `each`, as NumPy arrays with a row for each lane."""
    parts = [
        jax.tree.map(lambda leaf, places=places: np.asarray(leaf)[places.start : places.stop], found)
        for places, found in _calls(kernel, shared, each, count, devices, sizes)
    ]

    def joined(*leaves: np.ndarray) -> np.ndarray:
        whole = np.concatenate(leaves)
        return whole.reshape(len(whole) * len(devices), *whole.shape[2:])[:count]

    return jax.tree.map(joined, *parts)


def run_on_devices(kernel: Kernel, shared: Any, each: Any, count: int, devices: Devices, sizes: Sizes) -> Any:
    """The same in one call. What it returns stays on the devices, as the `each` of another kernel."""
    return next(_calls(kernel, shared, each, count, devices, sizes._replace(call=sizes.chunk)))[1]


def batched(kernel: Kernel, devices: Devices, width: int) -> Callable[..., Any]:
    """A function of `(operands, shared, each, first, stop)` that runs those batches, of `width` lanes each."""

    def function(operands: Operands, shared: Any, each: Any, first: Scalar, stop: Scalar) -> Any:
        @jax.jit  # so that asking for its shapes does not trace it a second time
        def batch(lanes: Any) -> Any:
            one = with_operands(kernel, operands)
            found = jax.vmap(lambda lane: one(shared, lane))(jax.tree.map(lambda leaf: leaf[:, 0], lanes))
            return jax.tree.map(lambda leaf: leaf[:, None], found)

        def lanes_of(i: Scalar) -> Any:
            return jax.tree.map(lambda leaf: jax.lax.dynamic_slice_in_dim(leaf, i * width, width), each)

        def step(i: Scalar, done: Any) -> Any:
            return jax.tree.map(
                lambda old, new: jax.lax.dynamic_update_slice_in_dim(old, new, i * width, 0),
                done,
                batch(lanes_of(i)),
            )

        places = len(jax.tree.leaves(each)[0])
        if places == width:
            return batch(each)
        shapes = jax.eval_shape(batch, lanes_of(first))
        blank = jax.tree.map(lambda leaf: jnp.zeros((places, *leaf.shape[1:]), leaf.dtype), shapes)
        return jax.lax.fori_loop(first, stop, step, blank)

    if len(devices) == 1:
        return function
    specs = _WHOLE, _WHOLE, _DEALT, _WHOLE, _WHOLE
    return jax.shard_map(function, mesh=_mesh(devices), in_specs=specs, out_specs=_DEALT, check_vma=False)


def _calls(
    kernel: Kernel, shared: Any, each: Any, count: int, devices: Devices, sizes: Sizes
) -> Iterator[tuple[range, Any]]:
    """The places that each call fills, and its arrays. Batches narrow until they fit the devices' memory."""
    (kernel, operands), width = without_operands(kernel), sizes.batch
    for places in in_blocks(range(-(-count // len(devices))), sizes.call):
        while True:
            stop_if_abandoned()
            arguments = operands, shared, each, np.int64(places.start // width), np.int64(-(-places.stop // width))
            found, excess = _attempt(kernel, devices, width, sizes.hasty, arguments)
            if not excess:
                break
            if width == 1:
                raise JaxendoError(
                    f"{described(devices)} ran out of memory for a single replicate or draw. Use fewer rows or "
                    "columns (absorb= takes the place of dummies), or a device with more memory."
                )
            width = power_within(int(width / max(excess, 2)))
        yield places, found


def _attempt(
    kernel: Kernel, devices: Devices, width: int, hasty: bool, arguments: tuple[Any, ...]
) -> tuple[Any, float]:
    """A call's arrays and zero; or else nothing, and by what factor the batch is too wide."""
    compiled = None
    try:
        with jax.enable_x64(True):
            compiled = program((kernel, width), batched(kernel, devices, width), devices, *arguments, hasty=hasty)
            if width > 1 and (compiled.exhausted or compiled.bytes > room(devices)):
                return None, max(compiled.bytes / room(devices), 2)
            return jax.block_until_ready(compiled.run(*arguments)), 0
    except jax.errors.JaxRuntimeError as error:
        if "RESOURCE_EXHAUSTED" not in str(error) and "Out of memory" not in str(error):
            raise
        if compiled is not None:
            compiled.exhausted = True
        return None, 2


def _mesh(devices: Devices) -> Mesh:
    return Mesh(np.array(devices), ("devices",))
