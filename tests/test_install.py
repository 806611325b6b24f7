"""A wheel, and an install from a git URL, each run the demo in a clean environment outside the checkout."""

import shutil
import subprocess
import sys
import venv
from pathlib import Path

ROOT = Path(__file__).parents[1]


def run(*command, cwd):
    done = subprocess.run(command, cwd=cwd, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def test_installed_demo_runs(tmp_path):
    source = tmp_path / "source"
    shutil.copytree(
        ROOT, source, symlinks=True, ignore=shutil.ignore_patterns(".*", "_proc", "build", "*.egg-info")
    )
    run("git", "init", "-q", cwd=source)
    run("git", "add", ".", cwd=source)
    run(
        "git",
        "-c",
        "user.name=test",
        "-c",
        "user.email=test@example.com",
        "commit",
        "-qm",
        "test",
        cwd=source,
    )
    run(
        sys.executable, "-m", "build", "--outdir", tmp_path / "dist", cwd=source
    )  # the wheel comes from the sdist

    venv.create(tmp_path / "env")
    python = tmp_path / "env/bin/python"
    pip = [sys.executable, "-m", "pip", "--python", python]
    for package in [*(tmp_path / "dist").glob("*.whl"), f"git+{source.as_uri()}"]:
        run(*pip, "install", "--no-compile", package, cwd=tmp_path)
        output = run(python, "-m", "eivomp", cwd=tmp_path)
        assert "Card's data" in output and "10,000 noisy columns" in output
        run(*pip, "uninstall", "-y", "eivomp", cwd=tmp_path)
    assert not list((tmp_path / "env").glob("lib/*/site-packages/fastcore*"))
