"""Time jaxendo beside its peers, check that the answers agree, and print the tables of docs/speed.md."""

import argparse
import json
import subprocess
import sys
from collections.abc import Iterable, Iterator
from itertools import chain
from pathlib import Path

from benchmarks import processes, report
from benchmarks.jobs import GENERAL, GROWTH, HEADLINE, JOBS

ROOT = Path(__file__).parent.parent
SIZES = (500, 100_000, 1_000_000)


def run(name: str, rows: int | None = None) -> dict:
    """One job in a process of its own, so that its first call and its peak memory are its own."""
    job = JOBS[name]
    units = job.units if rows is None else min(max(2_000_000 // rows, job.units), 4096)
    command = [sys.executable, "-m", "benchmarks.measure", name, str(rows or job.rows), str(units)]
    said = subprocess.run(command, cwd=ROOT, env=processes.uncached(), check=True, stdout=subprocess.PIPE)
    found = json.loads(said.stdout.splitlines()[-1]) | {
        "title": job.title,
        "rows": rows or job.rows,
        "units": units,
    }
    print(f"{name}, {found['rows']:,} rows: {report.ratios(found)}", file=sys.stderr)
    return found


def sections(wanted: Iterable[str], sizes: Iterable[int] | None, measured: list[dict]) -> Iterator[tuple[str, str]]:
    """Each section's name and table. `measured` gains every measurement."""

    def rows_of(name: str) -> Iterable[int | None]:
        return (sizes or SIZES) if name in GENERAL else [None]

    def jobs(section: str, names: Iterable[str]) -> list[dict]:
        found = [run(name, rows) for name in names if {name, section} & set(wanted) for rows in rows_of(name)]
        measured.extend(row | {"section": section} for row in found)
        return found

    if found := jobs("headline", HEADLINE):
        yield "headline", report.beside_peers(found)
    if "processes" in wanted:
        yield "processes", report.whole_processes(dict(processes.measure()))
    if found := jobs("general", GENERAL):
        yield "general", report.by_rows(found)
    if found := jobs("growth", GROWTH):
        yield "growth", report.beside_peers(found)


def main() -> int:
    names = ["headline", "processes", "general", "growth"]
    parser = argparse.ArgumentParser("python -m benchmarks", description=__doc__)
    parser.add_argument("wanted", nargs="*", help=f"sections ({', '.join(names)}) or jobs ({', '.join(JOBS)})")
    parser.add_argument("--write", action="store_true", help="put these sections' tables into docs/speed.md")
    parser.add_argument("--rows", nargs="+", type=int, help="the sizes of the general section")
    options = parser.parse_args()
    if unknown := set(options.wanted) - {*names, *([] if options.write else JOBS)}:
        parser.error(f"not a section{'' if options.write else ' or a job'}: {', '.join(sorted(unknown))}")
    measured: list[dict] = []
    for name, table in chain(
        [("machine", report.machine())], sections(options.wanted or names, options.rows, measured)
    ):
        print(table, end="\n\n")
        if options.write:
            report.put(ROOT / "docs/speed.md", name, table)
    if options.write and (headline := [row for row in measured if row["section"] == "headline"]):
        report.chart(headline, ROOT / "docs/images/speed.png")
    for row in (wrong := [row for row in measured if not row["agrees"]]):
        print(f"The answers differ: {row['title']}, {row['rows']:,} rows", file=sys.stderr)
    return int(bool(wrong))


if __name__ == "__main__":
    sys.exit(main())
