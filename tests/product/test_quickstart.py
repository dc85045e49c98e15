import tomllib

from sweep.analysis import ranking, tables
from tests.support import ROOT, run_here


def test_the_readme_shows_what_the_quickstart_prints():
    spec = tomllib.loads((ROOT / "workflows/quickstart.toml").read_text(encoding="utf-8"))
    # The simulation takes most of the time, and is no cell's reference, as the table itself says.
    spec["estimators"].remove("simulation")
    del spec["simulation"]
    printed = tables.as_advice(ranking.survey_cube(run_here(spec), ranked=False), 100, every_metric=False)
    assert f"```text\n{printed}\n```" in (ROOT / "README.md").read_text(encoding="utf-8"), printed
