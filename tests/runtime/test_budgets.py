"""Limits on memory that the system sets."""

import sys
from types import SimpleNamespace

import pytest

from grmstats.runtime import budgets

LIMIT = 256_000_000


def assert_limit_is_seen():
    budgets.check_memory(LIMIT / 2, "A refit", "Use less.")
    with pytest.raises(ValueError, match="Use less"):
        budgets.check_memory(LIMIT * 2, "A refit", "Use less.")


@pytest.mark.parametrize(
    "own, files",
    [
        ("0::/", {"memory.max": LIMIT}),
        ("0::/user.slice/a.scope", {"user.slice/a.scope/memory.max": LIMIT, "memory.max": "max"}),
        ("0::/slurm/job/step", {"slurm/job/memory.max": LIMIT, "slurm/job/step/memory.max": "max"}),
        ("3:cpu:/\n2:memory:/slurm/job", {"memory/slurm/job/memory.limit_in_bytes": LIMIT}),
    ],
    ids=["container", "systemd", "Slurm", "Slurm, version 1"],
)
def test_control_groups(own, files, tmp_path, monkeypatch):
    for name, text in {**files, "own": own, "other/memory.max": 1}.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(f"{text}\n")
    monkeypatch.setattr(budgets, "_OWN_GROUPS", tmp_path / "own")
    monkeypatch.setattr(budgets, "_GROUPS", tmp_path)
    assert_limit_is_seen()


def test_windows(monkeypatch):
    psutil = SimpleNamespace(virtual_memory=lambda: SimpleNamespace(total=LIMIT))
    monkeypatch.setitem(sys.modules, "psutil", psutil)
    monkeypatch.setattr(budgets, "sys", SimpleNamespace(platform="win32"))
    assert_limit_is_seen()
