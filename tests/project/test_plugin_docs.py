"""The how-to page's plugin installs and works, and each plugin's README example runs."""

import os
import re
import subprocess
import sys
from importlib.util import find_spec

import pytest

import tcfock as tc
from tests.helpers.reference import ROOT

READMES = sorted(ROOT.glob("plugins/*/README.md"))


@pytest.mark.slow
def test_the_how_to_plugin_is_found_through_its_entry_point(tmp_path):
    page = (ROOT / "docs/how-to/write-a-plugin.md").read_text(encoding="utf-8")
    project, site = tmp_path / "tcfock-sech", tmp_path / "site"
    files = dict(re.findall(r'^```\w+ title="(.+?)"\n(.*?)^```', page, re.MULTILINE | re.DOTALL))
    for name, text in {"tcfock_sech/py.typed": "", **files}.items():
        (project / name).parent.mkdir(parents=True, exist_ok=True)
        (project / name).write_text(text, encoding="utf-8")

    def python(*arguments):
        env = {**os.environ, "PYTHONPATH": str(site)}
        command = [sys.executable, "-P", *arguments]
        return subprocess.check_output(command, cwd=project, env=env, text=True)

    offline = ("--no-deps", "--no-build-isolation", "--no-index")
    python("-m", "pip", "install", *offline, "--target", site, ".")
    assert (site / "tcfock_sech" / "py.typed").is_file()
    assert "2 passed" in python("-m", "pytest", "tests")
    # Repulsion lifts the pair above two free particles, but not to two fermions.
    assert -2 - 2 < float(python("example.py")) < -2 - 0.5


@pytest.mark.parametrize("path", READMES, ids=lambda path: path.parent.name)
def test_each_readme_example_prints_what_it_says(path, capsys):
    name = path.parent.name
    if not find_spec(f"tcfock_{name.replace('-', '_')}") and not os.environ.get("CI"):
        pytest.skip(f"needs `pip install ./plugins/{name}`")
    (code,) = re.findall(r"```python\n(.*?)```", path.read_text(encoding="utf-8"), re.DOTALL)
    exec(code, {})
    output = capsys.readouterr().out
    assert output
    for number in re.findall(r"# ([\d.]+)$", code, re.MULTILINE):
        assert number in output


@pytest.mark.parametrize(
    "path",
    sorted(path.parent for path in ROOT.glob("plugins/*/*/py.typed")),
    ids=lambda path: path.name,
)
def test_plugins_use_only_the_public_api(path):
    text = "".join(file.read_text(encoding="utf-8") for file in path.glob("*.py"))
    assert set(re.findall(r"^\s*((?:import|from) tcfock\b.*)", text, re.MULTILINE)) == {
        "import tcfock as tc"
    }
    assert set(re.findall(r"\btc\.(\w+)", text)) <= set(tc.__all__)
