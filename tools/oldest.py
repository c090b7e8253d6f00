"""The lower bounds of pyproject.toml: `pins` prints them for pip, and `run` uses each package once."""

import pickle
import sys
import tempfile
import tomllib
import warnings
from functools import partial
from pathlib import Path


def pins() -> None:
    project = tomllib.loads(Path(__file__).parents[1].joinpath("pyproject.toml").read_text())["project"]
    tried = "plot", "files", "office", "distributed"
    extras = sorted({name for extra in tried for name in project["optional-dependencies"][extra]})
    print(*(name.replace(">=", "==") for name in project["dependencies"] + extras), sep="\n")


def run() -> None:
    import jax
    import matplotlib
    import numpy as np
    import pyreadstat
    from distributed import Client

    import jaxendo as je
    from jaxendo.cli.cases import Case

    matplotlib.use("Agg")
    warnings.simplefilter("ignore", je.JaxendoWarning)
    assert Case("2sls", 46, 30, 78, "clusters").run().gap < 1e-8
    assert Case("park_gupta", 20, 10, 3, "study").run().gap < 1e-8

    data, formula = je.datasets.load("cigar"), "log(sales) ~ bs(ndi, df=4) + factor(year) + price"
    fit = je.ols(formula, data, cluster="state")
    expected = je.ols(formula, data.iloc[1:]).params
    with tempfile.TemporaryDirectory() as folder:
        data.to_excel(Path(folder, "a.xlsx"), index=False)
        data.to_parquet(Path(folder, "a.parquet"))
        pyreadstat.write_sav(data, str(Path(folder, "a.sav")))
        for file in Path(folder).iterdir():
            np.testing.assert_allclose(je.read_table(file), data)
        fit.plot().figure.savefig(Path(folder, "a.png"))
        je.compare({"OLS": fit}).to_docx(Path(folder, "a.docx"))
    data.loc[5, "sales"] = 1e6
    np.testing.assert_allclose(fit.without([0]).params, expected)
    assert str(pickle.loads(pickle.dumps(fit))) == str(fit)

    mean = je.mle(lambda p, row: -((row["price"] - p["a"]) ** 2), {"a": 0.0}, data)
    np.testing.assert_allclose(mean.params, data["price"].mean())
    assert jax.tree.leaves(je.likelihoods.copula.CopulaParams(1.0, 2.0, 3.0)) == [1, 2, 3]

    def draw(rng):
        return {"x": rng.normal(size=20), "y": rng.normal(size=20)}

    study = partial(je.monte_carlo, draw, je.estimator(je.ols, "y ~ x"), 8, random="numpy")
    local = {"protocol": "tcp://", "host": "127.0.0.1", "dashboard_address": None}
    scheduler = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with Client(processes=False, scheduler_kwargs=scheduler, **local) as client:
        on_dask = study(executor=client.get_executor())
    np.testing.assert_allclose(on_dask.estimates["estimate"], study().estimates["estimate"])
    print("The lower bounds work.")


if __name__ == "__main__":
    {"pins": pins, "run": run}[sys.argv[1]]()
