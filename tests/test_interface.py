"""The command, the Python API and the manual's examples."""

import doctest
import re
import subprocess
import sys

import pytest

import smokedyn
from smokedyn.analyses.claims.compute import claims_table
from smokedyn.analyses.fit.observations import read_observations
from smokedyn.cli import main
from smokedyn.model.flow_graph import implied_flows, influences
from smokedyn.pipeline.new_study import KINDS, json_schema
from smokedyn.pipeline.plan import Plan
from smokedyn.pipeline.study import load_study
from tests.support import ROOT, Analysed, case, close, shipped, write_files

PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md")), ROOT / "config/README.md"]


def files_in(page):
    """The code blocks whose first line is a comment with a path."""
    blocks = re.findall(r"```\w+\n# (config/\S+)\n(.*?)```", (ROOT / page).read_text(), re.DOTALL)
    files = {}
    for name, text in blocks:
        files[name] = files.get(name, "") + text
    return files


def test_init_never_overwrites(tmp_path, capsys):
    write_files(tmp_path, {"Snakefile": "mine"})
    assert main(["init", str(tmp_path)]) == 0
    assert (tmp_path / "Snakefile").read_text() == "mine" and "kept" in capsys.readouterr().out
    assert list(load_study(tmp_path).scenarios) == ["baseline"]
    assert main(["init", "--papers", str(tmp_path / "papers")]) == 0
    assert load_study(tmp_path / "papers") == shipped()


def test_bare_snakemake_plans_the_report_of_a_new_study(tmp_path):
    main(["init", str(tmp_path)])
    command = [sys.executable, "-m", "snakemake", "--dry-run"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=True)
    assert "output: results/index.html" in done.stdout + done.stderr


def test_check_shows_the_equations_without_a_numerical_library(tmp_path):
    main(["init", "--papers", str(tmp_path)])
    (tmp_path / "config/scenarios/chance.yaml").unlink()  # its jumps are counted on a trajectory
    code = (
        "import sys; from smokedyn.cli import main; main(['check']); print({'numpy', 'sympy', "
        "'pandas'} & {*sys.modules})"
    )
    output = subprocess.run(
        [sys.executable, "-c", code], cwd=tmp_path, capture_output=True, text=True
    ).stdout
    assert "  M' = phi*S - phi0*(M - M0)\n" in output and output.endswith("set()\n")


@pytest.mark.parametrize("command", ["check", "verify"])
def test_a_folder_that_is_no_study_gets_a_remedy(tmp_path, capsys, command):
    assert main([command, str(tmp_path)]) == 1
    assert re.search("`(smokedyn init|snakemake)`", capsys.readouterr().err)


def test_the_api_refuses_bad_values_and_never_changes_a_model():
    model = smokedyn.load_model(ROOT / "config/models/hospital.yaml")
    assert (
        model.with_values(beta=0.028).r0() == close(2 * model.r0()) and not model.r0_is_threshold()
    )
    for values, cause in (
        ({"betta": 1}, "Did you mean"),
        ({"S": -1}, "negative"),
        ({"b": float("nan")}, "finite"),
    ):
        with pytest.raises(smokedyn.SmokedynError, match=cause):
            model.with_values(**values)


def test_the_api_against_closed_forms(tmp_path):
    write_files(tmp_path, files_in("docs/tutorial-author.md"))
    model = smokedyn.load_model(tmp_path / "config/models/relapse.yaml")
    indices = model.elasticities().query("output == 'r0'")
    assert list(indices["elasticity"]) == pytest.approx([1, 0, -0.75, -0.25])
    points, branches, notes = model.bifurcation("beta", 0.05, 0.5)
    assert list(points["r0"]) == close([0.75, 1]) and not notes
    assert list(branches["r0"]) == close(list(branches["value"] / 0.2))
    assert model.with_values(beta=0.18).proofs()["verdict"]["free_globally_stable"] == "disproved"
    assert r"\frac{dQ}{dt} &= \gamma" in model._repr_latex_() and "P, S, Q" in repr(model)
    for arguments, cause in (
        (("betta", 0, 1), "Did you mean"),
        (("beta", 1, 0), "above"),
        (("beta", -1, 1), "negative"),
        (("beta", 0, "x"), "finite"),
    ):
        with pytest.raises(smokedyn.SmokedynError, match=cause):
            model.bifurcation(*arguments)


def test_the_api_says_what_it_cannot_decide_under_a_clock():
    model = smokedyn.load_model(ROOT / "config/models/us_cohorts.yaml")
    assert {*model.proofs()["verdict"]} == {"undecided"}
    assert model.elasticities()["elasticity"].isna().all() and model.elasticities()["note"].all()
    assert r"\text{never} \to \text{current}" in model._repr_latex_()
    with pytest.raises(smokedyn.SmokedynError, match="undecided, because"):
        model.bifurcation("quitting", 0, 1)


def test_the_api_page(monkeypatch):
    monkeypatch.chdir(ROOT)
    text = (ROOT / "docs/api.md").read_text().replace("```", "")
    outcome = doctest.DocTestRunner().run(
        doctest.DocTestParser().get_doctest(text, {}, "api", None, 0)
    )
    assert outcome.attempted > 5 and outcome.failed == 0


def test_the_readme_scenario(tmp_path):
    main(["init", "--papers", str(tmp_path)])
    study = load_study(write_files(tmp_path, files_in("README.md")))
    assert Analysed(study, "stronger_campaigns").threshold["r0"] == close(0.46 / 0.51)


def test_the_authors_tutorial(tmp_path):
    study = load_study(write_files(tmp_path, files_in("docs/tutorial-author.md")))
    found = Analysed(study, "paper")
    assert found.threshold["r0"] == close(0.4 / 0.2)
    points = found.bifurcation("beta")[0]["points"]
    assert [(p["type"], round(p["value"], 9)) for p in points] == [
        ("fold", 0.15),
        ("transcritical", 0.2),
    ]
    flows = {(flow.source, flow.target, str(flow.rate)) for flow in implied_flows(found.model)}
    assert {
        ("P", "S", "beta*P*S"),
        ("S", "Q", "gamma*S"),
        ("S", None, "mu*S"),
        (None, "P", "mu"),
    } < flows


def test_the_reviewers_tutorial(tmp_path):
    files = files_in("docs/tutorial-author.md") | files_in("docs/tutorial-reviewer.md")
    found = Analysed(study := load_study(write_files(tmp_path, files)), "paper")
    rows = claims_table(study.claims["relapse"].claims, {"paper": found.derived}).records()
    assert [row["verdict"] for row in rows] == ["confirmed"] * 2 + ["refuted"] * 3
    assert (
        f"S is {found.states('S')[-1][0]:.4f} |" in (ROOT / "docs/tutorial-reviewer.md").read_text()
    )


def test_the_policy_tutorial(tmp_path):
    main(["init", "--papers", str(tmp_path)])
    (tmp_path / "config/scenarios/us_adults.yaml").unlink()
    study = load_study(write_files(tmp_path, files_in("docs/tutorial-policy.md")))
    for name in ("us_adults", "us_adults_known_quitting", "us_half_uptake"):
        ours, theirs = study.scenarios[name], shipped().scenarios[name]
        assert (ours.values, ours.options["fit"], ours.schedule) == (
            theirs.values,
            theirs.options["fit"],
            theirs.schedule,
        )
    fit = study.scenarios["us_adults"].options["fit"]
    assert len(read_observations(fit, ours.schedule, tmp_path)["prevalence"].times) == 27


def test_the_model_on_published_rates(tmp_path):
    rates = "initiation,cessation,death_never,death_current,death_former"
    files = files_in("docs/tables.md") | {
        "config/data/start.csv": "sex,age,never,current,former\nmale,0+,0,100,0\nfemale,0+,0,0,0",
        "config/data/population.csv": "age,population\n0+,1",
        "config/data/rates.csv": f"age,{rates}\n0+,0,0,0,0.25,0",
        "config/scenarios/s.yaml": "s: {model: published, time: {end: 1}}",
    }
    assert Analysed(load_study(write_files(tmp_path, files)), "s").path("deaths")[-1] == close(25)


def test_every_key_is_in_the_reference():
    text = "".join(
        (ROOT / f"docs/{page}.md").read_text()
        for page in ("config", "strata", "policy", "claims", "chance", "tables")
    )
    schemas = [json_schema(kind) for kind in KINDS]
    parts = [
        part for s in schemas for part in (s, s["additionalProperties"] or {}, *s["$defs"].values())
    ]
    assert {
        key
        for part in parts
        for key in part.get("properties", ())
        if not re.search(rf"[`.{{ ]{key}[`:]", text)
    } == set()


def test_links_and_named_results_exist():
    plan = Plan(shipped(), ROOT / "workflow/scripts")
    built = {path for step in plan.figure_rules().values() for path in plan.outputs(step)}
    for page in PAGES:
        for link in re.findall(r"\]\(([^)#]+)", page.read_text()):
            assert (page.parent / link).exists(), f"{page.name}: {link}"
    named = re.findall(r"`(\w+)/([^/`]+\.png)`", (ROOT / "docs/papers.md").read_text())
    assert (
        len(named) > 25
        and {f"results/scenarios/{name}/figures/{file}" for name, file in named} <= built
    )


@pytest.mark.parametrize(
    ("rest", "ends", "dotted"),
    [
        ("(1 - q)*k*L", {("L", "H"), ("L", "Q")}, []),
        ("0", {("L", None), (None, "H")}, [("L", "H")]),
    ],
)
def test_a_diagram_joins_a_split_loss_to_its_gains(rest, ends, dotted):
    model = case(
        "compartments: {L: 1, H: 0, Q: 0}\nparameters: {k: 1, q: 0.6}\n"
        f"equations: {{L: -k*L, H: q*k*L, Q: {rest}}}"
    ).model
    assert {(flow.source, flow.target) for flow in implied_flows(model) if flow.rate.names} == ends
    assert influences(model) == dotted
