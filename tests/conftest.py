import gc
import os

import jaxlib.version
import jaxtyping
import matplotlib
import pytest

# Set through the environment, so that they hold in every thread and in every process that a test starts.
os.environ["JAX_NUMPY_RANK_PROMOTION"] = "raise"
# The tests' data are small, so their time is compiling, which this halves. The examples run fully optimised.
os.environ["XLA_FLAGS"] = os.environ.get("XLA_FLAGS", "") + " --xla_backend_optimization_level=0"
# The older code generator saves another third. The engine's own tests go back to the one that users get.
if jaxlib.version.__version__.startswith("0.10."):
    os.environ["XLA_FLAGS"] += " --xla_cpu_use_fusion_emitters=false"
# Tracing makes many short-lived objects, and each few hundred would start a collection.
gc.set_threshold(20_000)
matplotlib.use("Agg")


def _check_all_but_closures(typechecker, check=jaxtyping.jaxtyped):
    """A closure is defined anew on every call, and preparing its checks each time would take most of the run."""
    return lambda function: (
        function if "<locals>" in function.__qualname__ else check(function, typechecker=typechecker)
    )


jaxtyping.jaxtyped = _check_all_but_closures


def pytest_configure():
    from hypothesis import settings

    settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25, database=None)
    settings.load_profile("seeded")


@pytest.fixture(autouse=True)
def close_figures():
    yield
    import matplotlib.pyplot as plt

    plt.close("all")


@pytest.fixture(autouse=True, scope="session")
def compiled_studies():
    """The tests' studies are small enough to stay on NumPy, where they would say nothing of the compiled path."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("jaxendo.study.early._FITS", 0)
        patch.setattr("jaxendo.study.early._ROWS", 0)
        yield
