"""The work of one cell, in chunks that any thread, process or machine can run."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache, partial
from typing import TypeAlias

import jax
import numpy as np

from jaxendo.core.arrays import bucket, in_blocks
from jaxendo.engine import chunks, settings
from jaxendo.engine.audit import Comparison, Numbers, nudged
from jaxendo.engine.devices import Choice, Devices, choose_devices, room
from jaxendo.engine.single import compiled
from jaxendo.engine.sizes import Cost, Sizes, power_within, shared_out, sizes_for
from jaxendo.engine.workers import while_wanted
from jaxendo.errors import JaxendoError
from jaxendo.results.hypotheses import p_value
from jaxendo.study.draws import Columns, Sampler
from jaxendo.study.estimators import Recipe
from jaxendo.study.grid import where
from jaxendo.study.lanes import Lane, Refit
from jaxendo.study.pilot import changing
from jaxendo.study.plan import Plan, make_plan
from jaxendo.study.source import AnySampler

# For each estimator's label, arrays by name with a row for each draw.
Outcomes: TypeAlias = dict[str, dict[str, np.ndarray]]
# The array that serves only to check a chunk.
WITNESS = "witness"

# The bytes of samples in a chunk on a CPU, where more would gain nothing.
_MOST_DRAWN = 2**28


@dataclass(frozen=True)
class Job:
    """One cell's draws and estimators."""

    sampler: AnySampler
    plans: Mapping[str, Plan]
    columns: int
    """How many a draw has."""
    count: int
    devices: Choice
    """As the user gave them: each worker finds its own."""
    on_numpy: frozenset[str] = frozenset()
    """The estimators that are not worth compiling."""
    hasty: frozenset[str] = frozenset()
    """Those that are worth compiling, but not optimising."""

    @property
    def compiles(self) -> bool:
        """Whether any estimator runs in compiled code."""
        return self.on_numpy != self.plans.keys()

    def size(self, workers: int = 1) -> int:
        """How many draws make a chunk on this machine, if so many workers share the cell."""
        devices = choose_devices(self.devices)
        drawing, fitting = self._sizes(devices)
        widest = drawing._replace(batch=max(sizes.batch for _, sizes in fitting.values()))
        return len(devices) * shared_out(widest, -(-self.count // len(devices)), workers)

    def run(self, draws: range) -> Outcomes:
        """Draw and fit these."""
        devices = choose_devices(self.devices)
        size = self._sizes(devices)[0].chunk * len(devices)
        with settings.applied(self.sampler.under):
            parts = [self._chunk(some, devices) for some in in_blocks(draws, size)]
        return {label: _arrays(_joined(np.concatenate, [part[label] for part in parts])) for label in self.plans}

    def check(self, draws: range, outcomes: Outcomes, turn: int, where_run: str) -> None:
        """Draw one of these again, alone, and raise unless each estimator gives what the chunk has."""
        sample = cache(self.sampler)

        def alone(plan: Plan, i: int, nudge: int) -> Numbers | None:
            columns = {name: stack[0] for name, stack in plan.inputs([sample(i)]).items()}
            if not all(np.isfinite(column).all() for column in columns.values()):
                return None
            if plan.kernel.estimator.needs_jax:
                return compiled(Refit.alone, plan.kernel, plan.shared, nudged(columns, nudge))
            return plan.kernel.alone(plan.shared, nudged(columns, nudge))

        for label, plan in self.plans.items():
            comparison = Comparison(draws, outcomes[label][WITNESS], partial(alone, plan), plan.cost.searches)
            with settings.applied(self.sampler.under):
                comparison.require(turn, f"{label}{where(self.sampler.cell)}, draw", where_run)

    def _chunk(self, draws: range, devices: Devices) -> dict[str, Lane]:
        """JAX's samples leave the device only for an estimator that has computed terms or runs on NumPy."""
        drawing, fitting = self._sizes(devices)
        columns, found = None, {}
        if isinstance(self.sampler, Sampler) and self.compiles:
            # An estimator's last batch reads samples beyond the draws asked for, so those must be drawn too.
            widest = max(sizes.batch for _, sizes in fitting.values()) * len(devices)
            seeds, numbers = (
                chunks.place(self.sampler.shared, devices),
                chunks.lane_numbers(draws, drawing.chunk, devices),
            )
            count = -(-len(draws) // widest) * widest
            columns = chunks.run_on_devices(self.sampler.kernel, seeds, numbers, count, devices, drawing)

        @cache
        def samples() -> list[Columns]:
            if columns is None:
                return [self.sampler(i) for i in while_wanted(draws)]
            stacks = {name: np.asarray(column).reshape(-1, self.sampler.rows) for name, column in columns.items()}
            return [{name: stack[j] for name, stack in stacks.items()} for j in range(len(draws))]

        # Chunks begin with different estimators, so that threads compile them side by side.
        labels, first = list(fitting), draws.start // (drawing.chunk * len(devices)) % len(fitting)
        for label in labels[first:] + labels[:first]:
            plan, (kernel, sizes) = self.plans[label], fitting[label]
            if columns is not None and not plan.computed and label not in self.on_numpy:
                each = {name: columns[name] for name in plan.columns}
            else:
                inputs = plan.inputs(samples())
                if label in self.on_numpy and (lanes := _on_numpy(plan, inputs)) is not None:
                    found[label] = lanes
                    continue
                places = chunks.lane_numbers(range(len(draws)), sizes.chunk, devices)
                each = {name: stack[places] for name, stack in inputs.items()}
            shared = chunks.place(plan.shared, devices)
            found[label] = chunks.run_chunk(kernel, shared, each, len(draws), devices, sizes)
        return found

    @property
    def kind(self) -> Hashable:
        """Cells of one kind run the same compiled code."""
        return self.sampler.fingerprint, *((plan.kernel, plan.cost) for plan in self.plans.values())

    def _sizes(self, devices: Devices) -> tuple[Sizes, dict[str, tuple[Refit, Sizes]]]:
        """Of the draws, and of each estimator with its kernel. All have one size of chunk."""
        count, platform, space = -(-self.count // len(devices)), devices[0].platform, room(devices) // 2
        sample = Cost(bucket(self.sampler.rows), self.columns)
        drawing, fitting = sizes_for(sample, count, platform, space), {}
        drawing = drawing._replace(hasty=self.hasty | self.on_numpy == self.plans.keys())
        # A chunk holds all of its samples at once.
        held = min(space, _MOST_DRAWN) if platform == "cpu" else space
        chunk = min(drawing.chunk, power_within(held // (8 * sample.rows * sample.columns)))
        if self.hasty and drawing.hasty and not any(plan.cost.searches for plan in self.plans.values()):
            # A chunk of one batch needs no loop over batches, which is much of a closed form's compiling.
            chunk = min(chunk, drawing.batch)
        for label, plan in self.plans.items():
            n_boot = max(plan.kernel.n_boot, 1)
            # Draws share no rows.
            cost = plan.cost if plan.kernel.n_boot else plan.cost._replace(pairwise=False)
            lanes = sizes_for(cost, count * n_boot, platform, space)
            # With a nested bootstrap, a batch gives up draws for replicates.
            kernel = replace(plan.kernel, batch=min(lanes.batch, n_boot))
            width = power_within(lanes.batch // kernel.batch)
            fitting[label] = (
                kernel,
                Sizes(chunk, max(width, power_within(lanes.call // n_boot)), width, label in self.hasty),
            )
            if plan.kernel.n_boot:
                chunk = min(chunk, sizes_for(Cost(sample.rows * n_boot, 1), count, platform, space).chunk)
        return drawing.within(chunk), {label: (k, sizes.within(chunk)) for label, (k, sizes) in fitting.items()}


def make_job(sampler: AnySampler, recipes: Mapping[str, Recipe], count: int, devices: Choice) -> Job:
    """Plan every estimator on the same pilot draws."""
    draws, plans = cache(sampler), {}
    for label, recipe in recipes.items():
        try:
            plans[label] = make_plan(label, recipe, draws)
        except JaxendoError as error:
            raise JaxendoError(f"{label} cannot be fitted to the draws{where(sampler.cell)}. {error}") from None
    return Job(sampler, plans, len(draws(0)), count, devices)


def _on_numpy(plan: Plan, inputs: Mapping[str, np.ndarray]) -> Lane | None:
    """None if some draw needs JAX, which gives NaN and a status where NumPy would raise."""
    if not all(np.isfinite(stack).all() for stack in inputs.values()):
        return None
    samples = (dict(zip(inputs, columns, strict=True)) for columns in zip(*inputs.values(), strict=True))
    try:
        with np.errstate(all="ignore"):
            return _joined(np.array, [plan.kernel(plan.shared, sample) for sample in while_wanted(samples)])
    except np.linalg.LinAlgError:
        return None


def _joined(join: Callable[..., np.ndarray], lanes: Sequence[Lane]) -> Lane:
    return jax.tree.map(lambda *leaves: join(leaves), *lanes)


def _arrays(lanes: Lane) -> dict[str, np.ndarray]:
    if changed := {name for name, flags in lanes.changed.items() if flags.any()}:
        raise changing(changed)
    arrays = {"estimate": lanes.estimate, "std_error": lanes.std_error, "df": lanes.df, "status": lanes.status}
    arrays[WITNESS] = lanes.witness
    if lanes.percentiles is not None:
        arrays["percentiles"] = lanes.percentiles
    for name, test in lanes.tests.items():
        arrays[f"test/{name}"] = np.column_stack([test.stat, p_value(test)])
    return arrays
