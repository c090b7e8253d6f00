"""The tool that keeps the manual true."""

import subprocess
import sys
from pathlib import Path

PAGE = """\
```python
x = 2 / 3
```
```py
1 / 0
```
```python
print(f"b = {{x:.4f}}")
```

```text
{}
```
"""


def run(*arguments):
    command = [sys.executable, "-m", "tools.examples", *arguments]
    return subprocess.run(command, cwd=Path(__file__).parents[2], capture_output=True, text=True)


def test_only_the_last_digit_of_an_output_may_differ_and_update_rewrites_a_stale_one(tmp_path):
    texts = {
        "close": PAGE.format("b =  0.6666"),
        "stale": PAGE.format("b = 0.6677"),
        "raises": "```python\nx\n```\n",
    }
    for name, text in texts.items():
        (tmp_path / f"{name}.md").write_text(text)
    done = run(*sorted(tmp_path.iterdir()))
    verdicts = [line.split() for line in done.stdout.splitlines() if line.endswith(".md")]
    assert verdicts == [["ok", "close.md"], ["FAILED", "raises.md"], ["FAILED", "stale.md"]]
    assert done.returncode == 1
    assert run("--update", tmp_path / "stale.md").returncode == 0
    assert (tmp_path / "stale.md").read_text() == PAGE.format("b = 0.6667")
