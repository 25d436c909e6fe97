"""What the benchmark scripts share: the public data, timers and tables."""

from __future__ import annotations

import os
import platform
import subprocess
import sys
import time
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any

import pandas as pd

DATA = Path(os.environ.get("GRMSTATS_DATA", Path(__file__).parents[2] / "shared" / "data"))


def read(name: str, columns: int | None = None, **keywords: Any) -> pd.DataFrame:
    if not (DATA / name).exists():
        sys.exit(f"{DATA / name} is absent. Set GRMSTATS_DATA to the folder that holds it.")
    return pd.read_csv(DATA / name, **keywords).iloc[:, :columns]


def joined(res: Any, order: int | None = None) -> set[tuple[Any, ...]]:
    terms = res.terms
    return set(terms["variables"][terms["order"] == order if order else terms["order"] > 1])


def seconds(work: Callable[[], Any], repeats: int = 1) -> float:
    """Return the shortest of some wall-clock times."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return min(times)


def in_new_process(setup: str, work: str) -> tuple[float, float, str]:
    """Return the seconds that `work` takes, the process's peak megabytes, and what it printed."""
    program = (
        f"import re, time, grmstats\nfrom common import *\n{setup}\nstart = time.perf_counter()\n"
        f"{work}\nprint(time.perf_counter() - start)\n"
        "print(re.search(r'VmHWM:\\s*(\\d+)', open('/proc/self/status').read())[1])"
    )
    program = f"import sys\nsys.path.insert(0, {str(Path(__file__).parent)!r})\n{program}"
    output = subprocess.check_output([sys.executable, "-W", "ignore", "-c", program], text=True)
    *printed, elapsed, kilobytes = output.splitlines()
    return float(elapsed), int(kilobytes) * 1024 / 1e6, " ".join(printed)


def print_table(header: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    """Print Markdown, a row as soon as it is measured."""
    print(f"\n| {' | '.join(header)} |\n|{'---|' * len(header)}", flush=True)
    for row in rows:
        print(f"| {' | '.join(map(str, row))} |", flush=True)


def chosen(parts: dict[str, Any]) -> list[Any]:
    """Return the parts that the command line names, or all of them."""
    if unknown := set(sys.argv[1:]) - set(parts):
        sys.exit(f"Unknown: {', '.join(unknown)}. The parts are {', '.join(parts)}.")
    print(f"Python {platform.python_version()}, {platform.machine()}, {os.cpu_count()} cores")
    return [parts[name] for name in sys.argv[1:] or parts]
