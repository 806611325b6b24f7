"""Outside the checkout and with no extras, a wheel runs the demo, and an install from git the README's examples."""

import re
import shutil
import subprocess
import sys
import venv
from pathlib import Path
from zipfile import ZipFile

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
    readme = (ROOT / "README.md").read_text("utf-8")
    examples = "".join(re.findall(r"```python\n(.*?)```", readme, re.DOTALL))
    for package, arguments, shown in [
        (*(tmp_path / "dist").glob("*.whl"), ["-m", "eivomp"], ["Card's data", "exact support"]),
        (f"git+{source.as_uri()}", ["-c", examples], re.findall(r"```text\n(.*?)```", readme, re.DOTALL)),
    ]:
        run(*pip, "install", "--no-compile", package, cwd=tmp_path)
        output = run(python, *arguments, cwd=tmp_path)
        assert all(text in output for text in shown)
        run(*pip, "uninstall", "-y", "eivomp", cwd=tmp_path)
    assert not list((tmp_path / "env").glob("lib/*/site-packages/fastcore*"))
    with ZipFile(*(tmp_path / "dist").glob("*.whl")) as wheel:
        assert [name for name in wheel.namelist() if "dev" in name or "monte_carlo" in name] == []
