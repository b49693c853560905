"""The examples, the scripts and everything that the docs tell users to type."""

import os
import re
import shlex
import shutil
import sys
import tomllib

import jsonschema
import pytest
from support import ENVIRONMENT, EXAMPLES, ROOT, command, finish, start, warm_parev

import parev
from parev.case.schema import json_schema
from parev.report.page import write_report

DRAWN_ELSEWHERE = ("modflow", "paper-2", "pumping-test", "unrefined", "wellhead")  # or just like another
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


@pytest.fixture
def warm_environment(tmp_path_factory):
    """With a `parev` on the PATH that starts fast."""
    script = tmp_path_factory.mktemp("bin") / "parev"
    script.write_text(f'#!/bin/sh\nexec {shlex.join(map(str, warm_parev()))} "$@"\n')
    script.chmod(0o755)
    return ENVIRONMENT | {"PATH": f"{script.parent}{os.pathsep}{ENVIRONMENT['PATH']}"}


@pytest.mark.parametrize("name", [path.stem for path in sorted(EXAMPLES.glob("*.toml"))])
def test_each_example_is_offered_runs_and_fits_the_schema(solve, tmp_path, capsys, name):
    assert name in command("init")
    command("init", name, tmp_path)
    assert solve(tmp_path / f"{name}.toml", folder=tmp_path / "out").summary["status"] == "finished"
    assert "warning" not in capsys.readouterr().err
    assert name in DRAWN_ELSEWHERE or write_report(tmp_path / "out").stat().st_size < 6e6
    dates_as_text = re.sub(r"(\d{4}-\d\d-\d\d)", r'"\1"', (tmp_path / f"{name}.toml").read_text())
    jsonschema.validate(tomllib.loads(dates_as_text), json_schema())


def test_the_reference_and_the_schema_have_the_same_keys():
    schema, text = json_schema(), (ROOT / "docs" / "case.md").read_text("utf-8")
    documented = {}
    for heading, body in re.findall(r"^### (.*?)\n(.*?)(?=^#|\Z)", text, re.MULTILINE | re.DOTALL):
        first_cells = " ".join(re.findall(r"^\| (`.*?) \|", body, re.MULTILINE))
        documented[heading.strip("`[]")] = set(re.findall(r"`(\w+)`", first_cells))

    def keys_under(path):
        node = schema
        for key in path.split("."):
            node = schema["$defs"][re.search(r"#/\$defs/(\w+)", str(node["properties"][key]))[1]]
        return set(node["properties"])

    assert documented.pop("Top level") | {path for path in documented if "." not in path} == set(schema["properties"])
    assert documented == {path: keys_under(path) for path in documented}
    assert command("schema", env=ENVIRONMENT) == (ROOT / "docs" / "case.schema.json").read_text()


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_what_a_page_shows_works(tmp_path, warm_environment, page):
    """`sh` and `python` blocks are run in order, in one folder. `console` blocks need a cluster, root or hours."""
    text, script = page.read_text("utf-8"), "set -euo pipefail\n"
    for language, body in re.findall(r"^```(sh|python|toml)\n(.*?)^```", text, re.MULTILINE | re.DOTALL):
        if language == "toml":
            tomllib.loads(body)
            script += f"cat >{name[1]} <<'END'\n{body}END\n" if (name := re.match(r"# (\S+\.toml)\n", body)) else ""
        elif language == "python":
            script += f"{sys.executable} - <<'END'\n{body}END\n"
        else:
            # The tests are already in the environment, and are already running.
            script += re.sub(r"^pytest.*$", "", body.replace("run_scripts/with-env ", ""), flags=re.MULTILINE)
    (tmp_path / "page.sh").write_text(script)
    for folder in ("run_scripts", "parev/examples"):
        shutil.copytree(ROOT / folder, tmp_path / folder)
    # The other pages start each command as installed, so a missing import shows there.
    env = warm_environment if page.name in ("clusters.md", "tutorial.md") else ENVIRONMENT
    finish(start(["bash", "page.sh"], cwd=tmp_path, env=env | {"PYTHONSAFEPATH": "1"}), timeout=400)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_links_and_files_that_a_page_names_exist(page):
    text = page.read_text("utf-8")
    for link, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", text):
        target = page.parent / link if link else page
        assert target.exists(), link
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text("utf-8").lower(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", heading).replace(" ", "-") for heading in headings], link
    for path in re.findall(r"\b(?:run_scripts|benchmarks|tests)/[\w./-]*\w", text):
        assert (ROOT / path).exists(), path


@pytest.mark.parametrize("script", ["slurm.sbatch", "pbs.sh"])
def test_a_job_script_requeues_until_the_run_is_finished(tmp_path, warm_environment, script):
    """Under stand-ins for the scheduler's commands, whose first job has no time to spare."""
    (tmp_path / "nodes").write_text("localhost\nlocalhost\n")
    launcher = shutil.which("mpirun", path=ENVIRONMENT["PATH"])
    for name, body in {
        "squeue": 'date -d "+$LEFT seconds" +%FT%T',
        "scontrol": "touch again",
        "qsub": "touch again",
        # A launcher that sees a scheduler's variables tries to reach that scheduler's nodes.
        "mpirun": f'unset SLURM_JOB_ID SLURM_NTASKS PBS_O_WORKDIR PBS_NODEFILE; exec "{launcher}" "$@"',
    }.items():
        (tmp_path / name).write_text(f"#!/bin/sh\n{body}\n")
        (tmp_path / name).chmod(0o755)
    case = tmp_path / "case.toml"
    job = {
        "SLURM_JOB_ID": "1",
        "SLURM_NTASKS": "2",
        "MARGIN": "0",
        "PBS_O_WORKDIR": str(tmp_path),
        "PBS_NODEFILE": "nodes",
        "CASE": str(case),
    }
    job["PATH"] = f"{tmp_path}{os.pathsep}{warm_environment['PATH']}"
    for seconds, status in ((2, "stopped"), (600, "finished")):
        (tmp_path / "again").unlink(missing_ok=True)
        # The first job must not be able to finish, and the second needs to go only a little further.
        end = 1e4 if status == "stopped" else parev.Results(tmp_path / "case.out").summary["time"] + 0.1
        case.write_text((EXAMPLES / "paper-1.toml").read_text().replace("end = 0.1", f"end = {end}"))
        env = ENVIRONMENT | job | {"LEFT": str(seconds), "WALLTIME": str(seconds - 2)}
        finish(start([ROOT / "run_scripts" / script, case], cwd=tmp_path, env=env))
        assert parev.Results(tmp_path / "case.out").summary["status"] == status
        assert (tmp_path / "again").exists() == (status == "stopped")


def test_the_container_script_builds_a_missing_image_and_runs_as_the_user(tmp_path):
    engine = tmp_path / "engine"
    engine.write_text('#!/bin/sh\necho "$@"\n[ "$1" != image ]\n')
    engine.chmod(0o755)
    words = [ROOT / "run_scripts" / "container.sh", "case.toml", "--restart"]
    build, run = finish(start(words, cwd=tmp_path, env=ENVIRONMENT | {"ENGINE": str(engine)})).splitlines()
    assert build.startswith("build -t parev") and f"--user {os.getuid()}:" in run
    assert run.endswith("parev mpirun -n 2 parev run case.toml --restart")


def test_the_scaling_study_runs(tmp_path, warm_environment):
    words = [ROOT / "run_scripts" / "scaling.sh", EXAMPLES / "paper-1.toml", 1, 2]
    printed = finish(start(words, cwd=tmp_path, env=warm_environment))
    assert re.search(r"^ +2 +845 ", printed, re.MULTILINE)
