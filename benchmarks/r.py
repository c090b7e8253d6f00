"""R's packages as peers, where they are installed. R times itself, so its start-up is not counted."""

import shutil
import subprocess
import tempfile
from pathlib import Path

import pandas as pd

_SCRIPT = """
if (!suppressMessages(require({package}, quietly = TRUE))) quit()
d <- read.csv("data.csv")
work <- function() {{ {code} }}
answer <- work()
seconds <- min(replicate(3, system.time(for (i in 1:{times}) work())[["elapsed"]])) / {times}
cat(sprintf("%.17g", c(seconds, answer)))
"""


def timed(package: str, code: str, data: pd.DataFrame, times: int = 1) -> tuple[float, list[float]] | None:
    """The seconds that `code` takes on the frame `d`, and its value; None without R or the package."""
    if not shutil.which("Rscript"):
        return None
    with tempfile.TemporaryDirectory() as folder:
        data.to_csv(Path(folder, "data.csv"), index=False)
        Path(folder, "job.R").write_text(_SCRIPT.format(package=package, code=code, times=times))
        said = subprocess.run(["Rscript", "job.R"], cwd=folder, check=True, capture_output=True, text=True)
    numbers = [float(word) for word in said.stdout.split()]
    return (numbers[0], numbers[1:]) if numbers else None
