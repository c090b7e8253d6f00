import pickle
import threading

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxendo as je
from jaxendo.engine.traced import Traced

X = np.zeros(3)
SCALE = 1.0


def scaled(x):
    return SCALE * x


def looping(table):
    return lambda x: jax.lax.fori_loop(0, 2, lambda i, x: jax.jit(lambda x: jax.nn.relu(x) + table[:3])(x), x)


def test_a_function_defined_anew_is_the_same_program():
    assert Traced(looping(np.arange(5000.0)), X) == Traced(looping(np.arange(5000.0)), X)


def test_a_change_deep_in_a_constant_is_another_program():
    assert Traced(looping(np.ones(9)), X) != Traced(looping(np.array([1, 1 + 1e-15, *np.ones(7)])), X)
    assert Traced(lambda x: x[0] - x[1], X) != Traced(lambda x: x[1] - x[0], X)
    assert Traced(lambda x: {"a": x}, X) != Traced(lambda x: {"b": x}, X)


def test_a_callback_is_told_apart_by_what_it_holds():
    def calling(shift):
        return lambda x: jax.pure_callback(lambda x: x + shift, x, x)

    assert Traced(calling(1.0), X) == Traced(calling(1.0), X) != Traced(calling(2.0), X)


def test_a_changed_global_is_seen_by_a_new_trace_and_not_by_an_old_one(monkeypatch):
    before = Traced(scaled, X)
    monkeypatch.setitem(globals(), "SCALE", 2.0)
    with jax.enable_x64(True):
        assert (before(jnp.ones(3))[0], Traced(scaled, X)(jnp.ones(3))[0]) == (1, 2)
        with pytest.raises(je.JaxendoError, match="does not compute here"):
            pickle.loads(pickle.dumps(before))(jnp.ones(3))


def test_what_cannot_be_pickled_is_named():
    lock = threading.Lock()
    with pytest.raises(je.JaxendoError, match="cannot be pickled"):
        pickle.dumps(Traced(lambda x: x * bool(lock), X))
