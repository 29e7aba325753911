"""Our own replications under real MPI."""

import json
import signal
import time
from contextlib import suppress

import psutil
import pytest

import pyomo_riskqmc as rq

from .launching import launch
from .small_programs import MEAN_CVAR

pytestmark = pytest.mark.integration

COMMAND = ["-m", "pyomo_riskqmc"]
SOLVE = [*COMMAND, "solve", "apl1p", "--risk", MEAN_CVAR, "-n", 64, "--replications", 5, "--json"]


def test_the_numbers_do_not_depend_on_ranks_or_workers():
    drawn = launch(3, *SOLVE)
    assert (drawn.returncode, drawn.stderr) == (0, "")
    seeded = [*SOLVE, "--seed", json.loads(drawn.stdout)["seed"]]
    for ranks, more in (1, []), (2, []), (None, ["--workers", 2]), (2, ["--workers", 1]):
        done = launch(ranks, *seeded, *more)
        assert (done.returncode, done.stdout, done.stderr) == (0, drawn.stdout, "")


def test_nor_do_those_of_a_certified_service_level():
    words = [*COMMAND, "solve", "bakery", "--gap", 0.2, "--replications", 4, "--seed", 1, "--json"]
    shared, alone = launch(2, *words), launch(None, *words, "--workers", 1)
    assert (shared.returncode, shared.stdout, shared.stderr) == (0, alone.stdout, "")
    assert json.loads(shared.stdout)["gap"]["limits"][0]["certified"]


SCRIPT = """
import json, pathlib, pyomo_riskqmc as rq
from pyomo_riskqmc.inference.replication import Replication
from mpi4py import MPI

rank, done, replicate = MPI.COMM_WORLD.rank, [], Replication.__call__
Replication.__call__ = lambda self, stream: done.extend(stream.index) or replicate(self, stream)
program = rq.load("lands")
solution = rq.solve(program, risk="semideviation(1)", n=32)
gap = rq.gap(program, solution, replications=5)
study = rq.convergence(program, ["sobol"], sizes=[8, 16], replications=3, reference=225)
found = {"solution": solution.to_dict(), "gap": gap.to_dict(), "study": study.to_dict()}
pathlib.Path(f"{rank}.json").write_text(json.dumps([done, found]))
"""


def test_ranks_share_the_work_of_a_script_and_all_get_the_results(tmp_path):
    assert launch(2, "-W", "error::UserWarning", "-c", SCRIPT, cwd=tmp_path).returncode == 0
    (first, found), (second, same) = (
        json.loads((tmp_path / f"{r}.json").read_text()) for r in (0, 1)
    )
    assert (first, second, found) == ([0, 2, 4], [1, 3], same)
    program = rq.load("lands")
    solution = rq.solve(program, risk="semideviation(1)", n=32, seed=found["solution"]["seed"])
    assert (
        rq.gap(program, solution, replications=5, seed=found["gap"]["seed"]).to_dict()
        == found["gap"]
    )
    options = {
        "sizes": [8, 16],
        "replications": 3,
        "reference": 225,
        "seed": found["study"]["seed"],
    }
    assert rq.convergence(program, ["sobol"], **options).to_dict() == found["study"]


APART = """
import pathlib, pyomo_riskqmc as rq
from pyomo_riskqmc.parallel import ranks
from tests.small_programs import newsvendor
from mpi4py import MPI

assert ranks._LEAST_WAIT_SECONDS > 0.5
ranks._LEAST_WAIT_SECONDS = 0.5
rank = MPI.COMM_WORLD.rank
if {condition}:
    gap = rq.gap(newsvendor(constant={constant}), {{"x": 20}}, risk="mean", n=8, seed=1)
    pathlib.Path(f"{{rank}}.txt").write_text(repr(gap.value))
MPI.COMM_WORLD.Barrier()
"""


@pytest.mark.parametrize(
    ("condition", "constant", "expected", "message"),
    [
        ("True", "rank", {0: 47.5, 1: 48.5}, "ranks differ"),
        ("rank == 0", "0", {0: 47.5}, "Not every rank"),
        ("rank == 1", "0", {1: 47.5}, "Not every rank"),
    ],
)
def test_ranks_that_make_different_calls_work_alone(
    condition, constant, expected, message, tmp_path
):
    done = launch(2, "-c", APART.format(condition=condition, constant=constant), cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    assert done.stderr.count(message) == len(expected)
    found = {int(path.stem): float(path.read_text()) for path in tmp_path.glob("*.txt")}
    assert found == pytest.approx(expected)


FAILING = """
import os, pathlib, pyomo_riskqmc as rq
from tests.small_programs import newsvendor

pathlib.Path(f"{{os.getpid()}}.pid").touch()

class Law(rq.Law):
    def transform(self, points):
        if os.environ["PMI_RANK"] == "1" and len(points) == {size}:
            pathlib.Path("failed").touch()
            {failure}
        return 40 * points

program = newsvendor(Law())
"""


def running(folder):
    """Those of the ranks that ran FAILING in this folder which have not ended."""
    found = []
    for path in folder.glob("*.pid"):
        with suppress(psutil.NoSuchProcess):
            if psutil.Process(int(path.stem)).status() != psutil.STATUS_ZOMBIE:
                found.append(path.stem)
    return found


def assert_failed_as_planned_and_ended(folder):
    assert (folder / "failed").exists()
    deadline = time.monotonic() + 5  # A killed process may outlast the launcher by a moment.
    while running(folder):
        assert time.monotonic() < deadline, f"Ranks were left behind: {running(folder)}"
        time.sleep(0.1)


@pytest.mark.parametrize(
    "size", [3, 32, 256, 2048], ids=["loading", "solving", "between", "in the gap"]
)
def test_an_error_on_one_rank_ends_the_command_with_its_message(size, tmp_path):
    (tmp_path / "m.py").write_text(
        FAILING.format(size=size, failure="raise rq.InputError('disk full')")
    )
    done = launch(
        3, *COMMAND, "solve", "m.py", "--risk", "cvar(0.5)", "-n", 32, "--json", cwd=tmp_path
    )
    assert (done.returncode, done.stdout) == (2, "")
    assert done.stderr.count("disk full") == 1
    assert "riskqmc: error: On rank 1: " in done.stderr
    assert "Traceback" not in done.stderr
    assert_failed_as_planned_and_ended(tmp_path)


RAISE = "raise OSError('disk full')"


@pytest.mark.parametrize(
    ("size", "failure", "ending"),
    [
        pytest.param(3, RAISE, signal.SIGTERM, id="an error before any call"),
        pytest.param(32, RAISE, 1, id="an error in a replication"),  # By MPI_Abort.
        pytest.param(3, "os.abort()", signal.SIGABRT, id="a crash before any call"),
        pytest.param(32, "os.abort()", signal.SIGABRT, id="a crash in a replication"),
    ],
)
def test_an_error_on_one_rank_ends_a_script(size, failure, ending, tmp_path):
    script = FAILING.format(size=size, failure=failure)
    script += "rq.gap(program, {'x': 9}, risk='mean', n=32); pathlib.Path('finished').touch()"
    done = launch(2, "-c", script, cwd=tmp_path, seconds=100)
    assert_failed_as_planned_and_ended(tmp_path)
    assert not (tmp_path / "finished").exists()  # The other rank must not carry on alone.
    # MPICH's launcher kills the other rank, and may combine the bits of both ranks' statuses.
    assert done.returncode in (ending, ending | signal.SIGKILL), done.stderr
    if failure == RAISE:
        assert "\nOSError: disk full\n" in done.stderr


def test_one_rank_prints_an_error_that_all_have():
    done = launch(2, *COMMAND, "solve", "nonesuch")
    assert (done.returncode, done.stdout) == (2, "")
    (message,) = done.stderr.splitlines()
    assert message.startswith("riskqmc: error: nonesuch is not a file")


WITHOUT_MPI = (
    "import sys; sys.modules['mpi4py'] = None; import pyomo_riskqmc as rq; rq.sppy.callbacks;"
)


def test_without_mpi_all_the_rest_is_silent():
    code = (
        "p = rq.load('lands'); gap = rq.gap(p, rq.solve(p, n=8, seed=1), seed=1);"
        "assert 'mpisppy' not in sys.modules; print(gap.bound)"
    )
    done = launch(None, "-c", WITHOUT_MPI + code)
    lands = rq.load("lands")
    gap = rq.gap(lands, rq.solve(lands, n=8, seed=1), seed=1)
    assert (done.returncode, done.stdout, done.stderr) == (0, f"{gap.bound}\n", "")


def test_a_lone_caller_says_why_it_waits_and_goes_on_when_the_others_come(tmp_path):
    script = """
import os, pathlib, time, pyomo_riskqmc as rq
from pyomo_riskqmc.parallel import ranks
from tests.small_programs import newsvendor

ranks._LEAST_WAIT_SECONDS = 2
if os.environ["PMI_RANK"] == "0":
    os.dup2(os.open("said", os.O_WRONLY), 2)
    print(rq.gap(newsvendor(), {"x": 20}, risk="mean", n=8, seed=1).value)
else:
    while not pathlib.Path("said").read_text():
        time.sleep(0.1)
    from mpi4py import MPI
"""
    (tmp_path / "said").touch()
    done = launch(2, "-c", script, cwd=tmp_path, seconds=100)
    assert (done.returncode, float(done.stdout)) == (0, pytest.approx(47.5))
    notice = (tmp_path / "said").read_text().splitlines()[0]
    assert "rank 0 is waiting" in notice and "RISKQMC_MPI=0" in notice


def test_ranks_that_are_told_to_ignore_mpi_neither_wait_nor_leave_saving_to_the_first(
    tmp_path, monkeypatch
):
    script = """
import os, pyomo_riskqmc as rq

if os.environ["PMI_RANK"] == "1":
    lands = rq.load("lands")
    rq.solve(lands, n=8, seed=7).save("plan.json")
    rq.gap(lands, "plan.json")
"""
    monkeypatch.setenv("RISKQMC_MPI", "0")
    done = launch(2, "-c", script, cwd=tmp_path, seconds=100)
    assert (done.returncode, done.stderr) == (0, "")
    assert json.loads((tmp_path / "plan.json").read_text())["seed"] == 7
