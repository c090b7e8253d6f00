"""Pickles of results: a versioned state of plain data, which names nothing of the package but `restore`.

A state holds the call, the data, the estimates, the replicates, and everything that the result showed. A loaded
result shows exactly that. For anything more, such as a prediction or a plot, it makes the call again, once, and
puts the stored estimates in the place of the new ones.
"""

import contextlib
import copy
import importlib
import pickle
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar, Self, TypeAlias

import cloudpickle
import numpy as np
import pandas as pd

from jaxendo import released
from jaxendo.design.problem import Problem
from jaxendo.engine.single import Fit
from jaxendo.errors import JaxendoError, kept_warnings, listed, warn
from jaxendo.results import layout
from jaxendo.results.call import Call
from jaxendo.results.hypotheses import Tests
from jaxendo.results.replicates import Replicates

FORMAT = 1

Parts: TypeAlias = tuple[Problem, Fit, Replicates | None]
State: TypeAlias = dict[str, Any]
_PLAIN = (pd.Series, pd.DataFrame, np.ndarray, int, float, str)


class Stored(layout.Summarised):
    """A mixin for a frozen dataclass with the fields `_call` and `warnings`."""

    _call: Call | None
    warnings: tuple[str, ...]
    _stored_fields: ClassVar[tuple[str, ...]] = ()
    """A family's own fields of plain data that a new fit might not give again."""

    def _parts(self) -> Parts:
        raise NotImplementedError

    def _fields_of(self, parts: Parts) -> dict[str, Any]:
        raise NotImplementedError

    def _as_left_by(self, replicates: Replicates, new: Self) -> Self:
        """A new fit of this stored model, with whatever else its bootstrap changed."""
        return new

    def __reduce_ex__(self, protocol: Any) -> Any:
        if "_state" in vars(self):
            return restore, (vars(self)["_state"],)
        if self._call is None:
            return object.__reduce_ex__(self, protocol)
        (problem, fit, replicates), summary = self._parts(), self.summary()
        (params, aux, _), cov, df = fit.inference[:3]
        state = {"data": problem.rows.frame, "terms": problem.terms, "n_boot": problem.n_boot}
        state |= {"params": params, "aux": aux, "cov": cov, "df": df, "replicates": replicates and replicates.plain}
        state |= {"warnings": self.warnings, "shown": shown_by(self), "summary": (str(summary), summary.html)}
        state["satterthwaite"] = fit.inference.satterthwaite is not None
        state["fields"] = {name: getattr(self, name) for name in self._stored_fields}
        return restore, (_named(type(self), self._call) | state,)

    def __setstate__(self, state: State) -> None:
        if "format" not in state:
            state = released.migrated(state)
            if "data" not in state:
                return vars(self).update(state)
            state |= _named(type(self), Call(*state.pop("call")))
        call = Call(_function(state), pickle.loads(state["arguments"]), state["part"])
        known = {name: Tests.of_plain(v) if type(v) is list else v for name, v in state["shown"].items()}
        known["summary"] = self._stored_summary
        replicates = state["replicates"] and Replicates.of_plain(state["replicates"], state["warnings"])
        vars(self).update(
            _state=state, _known=known, _call=call, warnings=state["warnings"], _replicates=replicates
        )
        vars(self).update(state.get("fields", {}))
        if not state.get("satterthwaite"):
            # A Wald test then needs only what is stored, and no new fit.
            vars(self)["_satterthwaite"] = None
        return None

    def __copy__(self) -> Self:
        return self

    def __deepcopy__(self, _: object) -> Self:
        return self

    if not TYPE_CHECKING:

        def __getattribute__(self, name: str) -> Any:
            own = object.__getattribute__(self, "__dict__")
            if "_known" in own and name not in own:
                if name in own["_known"]:
                    return copy.deepcopy(own["_known"][name])
                if name in type(self).__dataclass_fields__:
                    self._fit_again()
            return object.__getattribute__(self, name)

    def _stored_summary(self, *args: Any, **options: Any) -> layout.Summary:
        if args or options:
            return type(self).summary(self, *args, **options)
        state = vars(self)["_state"]
        if state.get("abridged"):
            with contextlib.suppress(JaxendoError):
                return type(self).summary(self)
        return layout.Summary(*state["summary"])

    def _fit_again(self) -> None:
        own = vars(self)
        state, call = own["_state"], own["_call"]
        # The replicates behind a method's own standard errors are stored, so they are not drawn again.
        arguments = {**call.arguments, "data": state["data"]} | ({"n_boot": 0} if state["n_boot"] else {})
        try:
            with kept_warnings():
                new: Any = call.function(**arguments)
        except JaxendoError as error:
            raise JaxendoError(f"This needs the stored model to be fitted again, which fails: {error}") from None
        new = new if call.part is None else new[call.part]
        new = new if own["_replicates"] is None else self._as_left_by(own["_replicates"], new)
        problem, fit, _ = type(self)._parts(new)
        estimate, cov = fit.inference[:2]
        alike = len(estimate.params) == len(state["params"]) and cov.shape == state["cov"].shape
        same = alike and np.allclose(estimate.params, state["params"], rtol=1e-5, equal_nan=True)
        if not same and not (alike and problem.terms == state["terms"]):
            raise JaxendoError(
                f"The stored formula now means another model ({listed(problem.terms)}). Fit it again."
            )
        if not same or not np.allclose(np.diag(cov), np.diag(state["cov"]), rtol=1e-4, equal_nan=True):
            warn(
                "A new fit of this stored model gives other estimates or standard errors. Fit it again to see them."
            )
        if problem.terms != state["terms"]:
            own["_known"] = {}
        estimate = estimate._replace(params=state["params"], aux=state["aux"])
        inference = fit.inference._replace(estimate=estimate, cov=state["cov"], df=state["df"])
        parts = replace(problem, n_boot=state["n_boot"]), fit._replace(inference=inference), own["_replicates"]
        own.update(
            {name: vars(new)[name] for name in new.__dataclass_fields__ if name in vars(new) and name not in own}
            | self._fields_of(parts)
        )


def restore(state: State) -> Stored:
    """The result of a stored state. Pickles name this function, so it keeps its name and its place."""
    if state["format"] > FORMAT:
        raise JaxendoError(f"This result was stored by a later jaxendo, in format {state['format']}. Upgrade.")
    _function(state)
    kinds = [Stored]
    for kind in kinds:
        kinds += kind.__subclasses__()
    result = object.__new__(next(kind for kind in kinds if state["result"] in (kind, _own_name(kind))))
    result.__setstate__(state)
    return result


def shown_by(result: object) -> dict[str, Any]:
    """Each public property that is plain data, or a mapping of such; tests become a list."""
    shown = {}
    for name in dir(type(result)):
        if name[0] != "_" and isinstance(getattr(type(result), name), property | cached_property):
            with contextlib.suppress(JaxendoError), kept_warnings():
                value = getattr(result, name)
                if isinstance(value, Tests):
                    shown[name] = value.plain
                elif all(isinstance(one, _PLAIN) for one in (value.values() if type(value) is dict else [value])):
                    shown[name] = value
    return shown


def _named(kind: type, call: Call) -> State:
    """The package's own functions and classes go by name. An argument may be a lambda, which takes cloudpickle."""
    names = {"result": _own_name(kind) or kind, "function": _own_name(call.function) or call.function}
    return {"format": FORMAT, **names, "part": call.part, "arguments": cloudpickle.dumps(dict(call.arguments))}


def _own_name(thing: Any) -> str | None:
    return thing.__name__ if thing.__module__.startswith("jaxendo.") else None


def _function(state: State) -> Any:
    name = state["function"]
    return getattr(importlib.import_module("jaxendo"), name) if isinstance(name, str) else name
