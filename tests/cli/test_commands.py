import csv
import gzip
import json
import os
import shlex
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import sojourn as sj
from sojourn import cli

PYTHON = [sys.executable, "-m", "sojourn"]
LIVES = "entry,exit,status,n\n0,2,2,1\n1,4,1,2\n2,8,2,1\n0,NA,2,1\n"


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("lives.csv").write_text(LIVES)


@pytest.fixture
def run(capsys):
    def run(command):
        status = cli.main(shlex.split(command))
        return status, *capsys.readouterr()

    return run


@pytest.fixture
def report(run):
    def report(command):
        status, out, err = run(f"{command} --json")
        assert status == 0, err
        return json.loads(out, parse_constant=pytest.fail)

    return report


@pytest.mark.parametrize(
    ("flags", "mean"),
    [
        ("", 14 / 3),
        ("--observed status --event 2", 14 / 2),
        ("--observed status --event 2 --entry entry", 11 / 2),
        ("--observed status --event 2 --entry entry --weights n", 14 / 2),
    ],
)
def test_fit_gives_exposure_over_events(report, flags, mean):
    found = report(f"fit lives.csv --column EXIT --phases 1 --out m.json {flags}")
    assert found["mean"] == pytest.approx(mean, rel=1e-5) == sj.load("m.json").mean()
    assert found["n_missing"] == 1


def test_fit_takes_a_histogram(report):
    Path("bins.csv").write_text("from,to,count\n0,1,50\n1,2,25\n2,inf,25\n")
    binned = sj.fit(sj.Binned([0, 1, 2, np.inf], [50, 25, 25]), 2)
    assert report("fit bins.csv --upper to --weights count --phases 2")["loglik"] == binned.loglik


def test_fit_prints_the_summary_and_counts_what_it_left_out(run):
    status, out, err = run("fit lives.csv --column exit")
    assert (status, out) == (0, f"{sj.fit([2, 4, 8]).summary()}\n")
    assert "left out 1 of 4 rows" in err


@pytest.mark.parametrize(
    ("content", "flags", "mean"),
    [
        ("t\n6\n14+\n10\n30+\n", "", 30),
        ("l,r\n1,1\n2,2\n3,NA\n", "--column l --upper r", 3),
        ("l,r\nNA,1\n1,\n,\n", "--column l --upper r", 1 / np.log(2)),
        ("t,entry_min\n1h,30\n90m,0\n", "--column t --entry entry_min --unit h", 1),
    ],
)
def test_fit_reads_censoring_as_people_write_it(report, content, flags, mean):
    Path("t.csv").write_text(content)
    assert report(f"fit t.csv --phases 1 {flags}")["mean"] == pytest.approx(mean, rel=1e-5)


def test_covariates_are_numbers_or_levels(report, run):
    rows = [
        f"{time * 4**dose * {'a': 1, 'b': 3}[arm]},{dose},{arm}"
        for time in (1, 3)
        for dose in (0, 1)
        for arm in "ab"
    ]
    Path("c.csv").write_text("\n".join(["t,dose,arm", *rows, "5,NA,a"]))
    found = report("fit c.csv --covariates dose ARM --phases 1 --out m.json")
    ratios = {row["covariate"]: row["time_ratio"] for row in found["coefficients"]}
    assert (ratios, found["n_missing"]) == (pytest.approx({"dose": 4, "arm[b]": 3}, rel=1e-4), 1)
    assert sj.load("m.json").given({"dose": 0, "arm": "a"}).mean() == pytest.approx(2, rel=1e-4)
    assert "1.386" in run("fit c.csv --covariates dose --by arm --phases 1")[1]


def test_a_transform_and_intervals_are_those_of_the_library(report):
    times = stats.lomax(1.5).rvs(80, random_state=1)
    np.savetxt("t.txt", times)
    found, fit = (
        report("fit t.txt --phases 1 --transform pareto --intervals"),
        sj.fit(times, 1, transform="pareto"),
    )
    median = sj.bootstrap(lambda model: model.median(), fit, rng=0)
    assert (found["tail_index"], found["parameter"]) == (fit.tail_index, fit.model.parameter)
    assert found["intervals"]["median"] == pytest.approx([median.low, median.high])


def test_a_fit_that_misses_the_data_gets_a_note_in_flags(run):
    np.savetxt("t.txt", sj.Erlang(50, 1).rvs(200, rng=1))
    assert "note: the model does not describe the data" in (note := run("fit t.txt --phases 1")[2])
    assert "leave --phases out" in note


def test_the_iteration_limit_is_one_warning(run):
    status, _, err = run("fit lives.csv --column n --phases 3 --method em --max-iter 1")
    assert (status, err.count("\n")) == (0, 1)
    assert "--max-iter" in err


def test_standard_input_and_lean_imports():
    command = [sys.executable, "-X", "importtime", "-m", "sojourn", "fit", "--phases", "2", "--json"]
    done = subprocess.run(command, input=gzip.compress(b"1\n2\n9\n"), capture_output=True, check=True)
    assert json.loads(done.stdout)["loglik"] == sj.fit([1, 2, 9], 2).loglik
    assert not [name for name in (b"scipy", b"matplotlib", b"pandas", b"tqdm") if b" " + name in done.stderr]


def test_group_names_stay_text_everywhere(run):
    names = ["007", "7", "NA", "=1+1", "../up", "a/b", "A_b", "$x^{$"]
    rows = [f"{name},{time * (n + 1)}" for time in (1, 3) for n, name in enumerate(names)]
    Path("g.csv").write_text("\n".join(["g,t", *rows, "bad,-1"]))
    os.mkdir("out")
    status, out, err = run("fit g.csv --by g --phases 1 --out out/m.json --csv t.csv --json")
    groups = json.loads(out)["groups"]
    assert status == 1
    assert "line 18" in groups.pop("bad")["error"] in err
    assert {name: found["mean"] for name, found in groups.items()} == pytest.approx(
        {name: 2 * n + 2 for n, name in enumerate(names)}
    )
    assert sorted(sj.load(path).mean() for path in Path("out").iterdir()) == pytest.approx(range(2, 18, 2))
    written = [row["group"] for row in csv.DictReader(Path("t.csv").read_text().splitlines())]
    assert written == [*names[:3], "'=1+1", *names[4:], "bad"]


def test_a_group_name_in_a_plot_is_not_typeset(run):
    Path("g.csv").write_text("g,t\n$x^{$,1\n$x^{$,2\n")
    status, out, _ = run("fit g.csv --by g --phases 1 --plot p.svg")
    assert status == 0
    assert "$x^{$" in out
    assert "$x^{$" in Path("p-_x___.svg").read_text(encoding="utf-8")


def test_approximate(report):
    found = report("approximate lognorm s=1 --phases 4 scale=3")
    assert found["kl"] == sj.approximate(stats.lognorm(1, scale=3), 4).kl


def test_mmpp_reads_gaps_timestamps_and_counts(report):
    ticks = np.ceil(1000 * sj.MMPP([10, 1], [[-0.5, 0.5], [0.1, -0.1]]).rvs(400, rng=1)).astype(int)
    stamps = np.datetime64("2025-03-04", "ms") + np.cumsum([0, *ticks])
    counts = np.bincount(np.cumsum(ticks) // 2000)
    np.savetxt("gaps.txt", ticks / 1000)
    np.savetxt("counts.txt", counts, fmt="%d")
    Path("log.csv").write_text("".join(f"{n},{stamp}Z\n" for n, stamp in enumerate(stamps[::-1])))
    assert report("mmpp gaps.txt --states 2") == report("mmpp log.csv --timestamps --sort --states 2")
    binned = sj.fit_mmpp(sj.Binned(2 * np.arange(len(counts) + 1), counts), 2)
    assert report("mmpp counts.txt --counts 2 --states 2")["loglik"] == binned.loglik


def test_timestamps_are_in_the_one_column_that_never_falls(run):
    Path("log.csv").write_text("size,at\n" + "".join(f"{n * 7 % 11},{n / 4}\n" for n in range(20)))
    assert "from column 'at'" in run("mmpp log.csv --timestamps --states 1")[2]
    assert "several columns" in run("mmpp log.csv --timestamps --sort")[2]


def test_queue_agrees_with_closed_forms(report, run):
    sj.Exponential(2).save("s.json")
    found = report("queue --arrivals 1 --service s.json")
    assert (found["mean_wait"], found["response_p99"]) == pytest.approx((0.5, np.log(100)))
    # M/M/1/K at a load of 1/2 loses 1 / (2 ** (K + 1) - 1).
    assert report("queue --arrivals 1 --service s.json --loss 1e-3")["capacity"] == 9
    fixed = report("queue --arrivals 1 --service 0.5")
    assert (fixed["mean_wait"], fixed["wait_p99"]) == pytest.approx((0.25, 1.668), rel=1e-3)
    # With patience and service at one rate, the number present is Poisson.
    impatient = report("queue --arrivals 0.5 --service exp:2 --patience exp:2 --wait 0")
    assert (impatient["abandon_probability"], impatient["service_level"]) == pytest.approx([np.exp(-1)] * 2)
    sj.Schedule([0, 5, 10], [1, 3]).save("staff.json")
    assert "service_level" in run("queue --arrivals 1 --service exp:1 --servers staff.json")[1]
    status, text, notes = run("queue --arrivals 1.5 --service 1 --servers 2")
    assert (status, "mean wait" in text, "simulated" in notes) == (0, True, True)
    simulated = report("queue --arrivals 1 --service 0.5 --simulate 2e5 --seed 1")
    assert simulated["mean_wait"] == pytest.approx(0.25, rel=0.05)
    assert "M/M/1/4" in run("queue --arrivals 1 --service s.json --capacity 4 --out q.json")[1]
    assert sj.load("q.json").capacity == 4


def test_a_report_loads_as_its_model(run):
    Path("report.json").write_text(run("fit lives.csv --column exit --phases 2 --json")[1])
    assert sj.load("report.json") == sj.fit([2, 4, 8], 2).model


def test_dirichlet_writes_the_draws_of_its_seed(run, report):
    command, draws = (
        "dirichlet 0.5 1 2 --total 30 --size 50 --seed 3",
        sj.DiscretizedDirichlet([0.5, 1, 2], 30).rvs(50, rng=3),
    )
    run(f"{command} --out d.csv")
    assert Path("d.csv").read_text() == run(command)[1]
    assert (
        np.loadtxt("d.csv", delimiter=",", skiprows=1).tolist() == draws.tolist() == report(command)["draws"]
    )


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX pipes")
def test_a_closed_pipe_is_quiet():
    command = [*PYTHON, "dirichlet", "1", "1", "--total", "9", "--size", "3e5"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        process.stdout.readline()
        process.stdout.close()
        assert process.stderr.read() == b""


@pytest.mark.parametrize(
    ("command", "cause"),
    [
        ("", "COMMAND"),
        ("fti", "fit"),
        ("fit lives.csv --colum exit", "--colum"),
        ("fit absent.csv", "absent.csv"),
        ("fit .", "."),
        ("fit lives.csv", "--column"),
        ("fit lives.csv --column age", "'exit'"),
        ("fit lives.csv --column exit --phases two", "--phases"),
        ("fit lives.csv --column exit --phases 0", "phases"),
        ("fit lives.csv --column exit --phases 1e9", "limit"),
        ("fit lives.csv --column exit --observed status", "--event"),
        ("fit lives.csv --column exit --entry exit", "same column"),
        ("fit lives.csv --column n --entry exit", "line 2"),
        ("fit lives.csv --column exit --out absent/m.json", "folder"),
        ("fit lives.csv --column exit --out lives.csv", "another name"),
        ("fit lives.csv --column exit --plot fit.doc", ".png"),
        ("fit lives.csv --column exit --csv t.csv", "--by"),
        ("fit lives.csv --column exit --encoding rot13", "--encoding"),
        ("fit lives.csv --column exit --covariates exit", "same column"),
        ("fit lives.csv --column exit --covariates age", "'entry'"),
        ("fit lives.csv --column exit --covariates n --method em", "--method"),
        ("approximate lognormal --phases 2", "lognorm"),
        ("approximate lognorm --phases 2", "s=NUMBER"),
        ("approximate lognorm sigma=1 --phases 2", "s=NUMBER"),
        ("approximate lognorm s=-1 --phases 2", "range"),
        ("approximate norm --phases 2", "zero"),
        ("mmpp lives.csv --column status --timestamps", "line 3"),
        ("mmpp lives.csv --column exit --counts 1", "line 5"),
        ("queue --arrivals 2 --service 1", "load"),
        ("queue --arrivals 1 --service exp:x", "exp:2.5"),
        ("queue --arrivals 1 --service 1 --patience 2 --loss 0.1", "--patience"),
        ("queue --arrivals 1 --service lives.csv", "sojourn fit"),
        ("queue --arrivals -1 --service 1", "--arrivals"),
        ("dirichlet 1 --total 5", "parts"),
        ("dirichlet 1 -2 --total 5", "-2"),
    ],
)
def test_a_mistake_gives_one_line(run, command, cause):
    status, out, err = run(command)
    assert status in (1, 2)
    assert (out, err.count("\n")) == ("", 1)
    assert cause in err


@pytest.mark.parametrize("command", ["", "fit", "approximate", "traffic", "mmpp", "queue", "dirichlet"])
def test_the_examples_in_the_help_parse(run, command):
    status, out, _ = run(f"{command} --help")
    examples = [line.partition("sojourn ")[2] for line in out.partition("examples:\n")[2].splitlines()]
    assert status == 0
    assert len(examples) >= 2
    for example in examples:
        assert "--help" in example or cli._parse(shlex.split(example)).run
