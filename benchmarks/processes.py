"""Whole processes, imports and compilation included, each with an empty cache."""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

from benchmarks import data
from benchmarks.jobs import CARD

_COPULA = "d = pd.read_csv('copula.csv'); print({})"
SCRIPTS = {
    "2SLS, printed": {
        "jaxendo": f"import jaxendo as je; print(je.iv({CARD!r}, pd.read_csv('card.csv')))",
        "linearmodels": "from linearmodels import IV2SLS; "
        f"print(IV2SLS.from_formula({CARD!r}, pd.read_csv('card.csv')).fit())",
    },
    "Copula, 1,000 replicates": {
        "jaxendo": "import jaxendo as je; " + _COPULA.format("je.copula('y ~ X1 + X2 + P | continuous(P)', d)"),
        "copulaendog": "from copulaendog import copreg; "
        + _COPULA.format(
            "copreg('y ~ P | X1 + X2', d, method='pg', cdf='rank.n', nboots=1000, verbose=False).summary()"
        ),
    },
    "One latent IV fit": {
        "jaxendo": "import jaxendo as je; print(je.latent_iv('y ~ P', pd.read_csv('mixture.csv')))"
    },
    "`jaxendo demo`": {"jaxendo": "from jaxendo.cli import main; main(['demo'])"},
}


def uncached() -> dict[str, str]:
    """This environment, without any compilation cache of the user's."""
    return {name: value for name, value in os.environ.items() if name != "JAX_COMPILATION_CACHE_DIR"}


def measure() -> Iterator[tuple[str, dict[str, float]]]:
    """Each script's seconds by package, the better of two runs."""
    with tempfile.TemporaryDirectory() as folder:
        frames = {"card": data.card(3010), "copula": data.skewed(2500), "mixture": data.mixture(2500, 2, 2.0)}
        for name, frame in frames.items():
            frame.to_csv(Path(folder, f"{name}.csv"), index=False)
        for title, scripts in SCRIPTS.items():
            yield (
                title,
                {package: min(_seconds(code, folder) for _ in range(2)) for package, code in scripts.items()},
            )


def _seconds(code: str, folder: str) -> float:
    environment = uncached() | {"XDG_CACHE_HOME": tempfile.mkdtemp(dir=folder)}
    start = time.perf_counter()
    command = [sys.executable, "-c", f"import pandas as pd; {code}"]
    subprocess.run(command, cwd=folder, env=environment, check=True, capture_output=True)
    return time.perf_counter() - start
