"""The manual's recipe: one new file, and nothing else, adds an observable."""

import re
from pathlib import Path

from support.runs import QUENCH, finish, start

DOCS = Path(__file__).parents[2] / "docs"
SCRIPT = """
import inspect, pmcl.observables.kinds
pmcl.observables.kinds.__path__.append("kinds")
from pmcl.cli import main

asked = ["--set", "output.observables=participation", "--set", "output.power=1"]
assert main(["observables"]) == main(["plan", "job.toml", *asked]) == 0
assert main(["run", "job.toml", *asked]) == main(["analyse", "job", "participation"]) == 0
run = pmcl.load("job")
assert abs(run.participation - 1).max() < 1e-12
assert run.state.observe("participation", power=2).participation > 1 + 1e-6
assert "power" in inspect.signature(pmcl.evolve).parameters
"""


def test_the_recipe(tmp_path):
    pages = "".join(page.read_text("utf-8") for page in DOCS.glob("*.md"))
    blocks = re.findall(r"```python\n(.*?)```", pages, re.DOTALL)
    (recipe,) = (block for block in blocks if "OBSERVABLES = " in block)
    (tmp_path / "kinds").mkdir()
    (tmp_path / "kinds" / "participation.py").write_text(recipe, "utf-8")
    (tmp_path / "job.toml").write_text(QUENCH)
    code, output = finish(start(program=("-c", SCRIPT), cwd=tmp_path))
    assert code == 0, output
    assert "output.power" in output
