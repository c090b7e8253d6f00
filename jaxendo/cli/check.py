"""The command `check`: a line for each case of the sweep, as it ends."""

import platform
from argparse import Namespace

import numpy as np

import jaxendo as je
from jaxendo.cli.cases import COMPARED, FAMILIES, LONG_ONLY, TOLERANCE, Outcome, cases
from jaxendo.design.checks import choice, whole_number
from jaxendo.engine.devices import choose_devices, described
from jaxendo.engine.machine import cores
from jaxendo.errors import JaxendoError, counted

_LINE = "{:<11} {:>6} {:>7}  {:<8} {:>6} {:>9} {:>9} {:>8}  {}"


def check(arguments: Namespace) -> None:
    """Compare batches with single fits, and fail if any differs."""
    wanted = [choice("family", name, FAMILIES) for name in arguments.families] or list(FAMILIES)
    if arguments.families and not arguments.long and (slow := [name for name in wanted if name in LONG_ONLY]):
        raise JaxendoError(f"{slow[0]} is only in the long list. Add --long.")
    seed, devices = whole_number("seed", arguments.seed), choose_devices(None)
    print(f"jaxendo {je.__version__}, Python {platform.python_version()}, numpy {np.__version__}")
    print(f"{described(devices)}; {counted(len(devices), 'device')}, {counted(cores(), 'core')}\n")
    print(_LINE.format("family", "rows", "columns", "kind", "fits", "batched", "single", "gap", "").rstrip())
    chosen, wrong = [case for case in cases(seed, arguments.long) if case.family in wanted], 0
    for case in chosen:
        try:
            outcome = case.run(seed, timed=not arguments.long)
            verdict = "ok" if outcome.gap < TOLERANCE else "WRONG"
        except JaxendoError as error:
            outcome, verdict = Outcome(np.nan, np.nan, np.nan), f"FAILED: {error}"
        wrong += verdict != "ok"
        shape = f"{case.units * case.periods:,}", case.columns, case.kind, f"{case.lanes:,}"
        figures = _time(outcome.batched), _time(outcome.single), f"{outcome.gap:.0e}"
        print(_LINE.format(case.family, *shape, *figures, verdict), flush=True)
    if wrong:
        raise JaxendoError(f"{wrong} of {counted(len(chosen), 'case')} failed. Please report this output.")
    fits = sum(case.lanes for case in chosen)
    print(
        f"\nAll agree: {counted(len(chosen), 'case')}, {fits:,} batched fits, {COMPARED * len(chosen):,} refitted."
    )


def _time(seconds: float) -> str:
    return "-" if np.isnan(seconds) else f"{seconds * 1e3:,.{3 if seconds < 1e-3 else 1}f} ms"
