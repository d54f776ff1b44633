"""Quick, seeded slices of the studies in benchmarks/accuracy."""

import gzip
from dataclasses import replace

import pytest

from benchmarks.accuracy import access_log, coverage, detection, distributions, labelled, paper
from benchmarks.accuracy.distributions import Zeta, true_entropy


def _name(value):
    return getattr(value, "name", None)


@pytest.mark.parametrize(
    ("distribution", "entropy"),
    list(zip(distributions.PAPER, (1.333074, 6.214608, 3.250830, 1.637622), strict=True)),
    ids=_name,
)
def test_true_entropies_are_the_papers(distribution, entropy):
    assert true_entropy(distribution) == pytest.approx(entropy, abs=1e-6)


def test_the_heaviest_tail_is_summed_in_full():
    assert Zeta(1.25).expect(lambda p: p**0) == pytest.approx(1, abs=1e-7)


@pytest.mark.parametrize(
    ("distribution", "n"),
    [
        *((distribution, 200) for distribution in distributions.GRID),
        *((d, 20_000) for d in (*distributions.LIGHT_TAILS, *distributions.SMALL_UNIFORMS)),
        (Zeta(1.5), 2_000),
    ],
    ids=_name,
)
def test_the_adjusted_interval_meets_its_targets(distribution, n):
    assert coverage.misses(coverage.measure(distribution, n, runs=2_000)) == []


def test_the_study_reports_what_misses():
    cell = coverage.measure(Zeta(1.5), 200, runs=200)
    assert cell.wald_coverage < 0.2
    bad = replace(cell, coverage={**cell.coverage, 0.95: cell.wald_coverage}, width=2.0)
    assert len(coverage.grid_misses([bad])) == 3


@pytest.mark.parametrize("distribution", distributions.PAPER, ids=_name)
def test_the_bias_formula_agrees_with_simulation(distribution):
    trial = paper.run(distribution, 200, runs=1_000)
    assert trial.bias == pytest.approx(
        paper.exact_bias(distribution, 200), abs=4 * trial.bias_error
    )
    assert trial.mse("harmonic") < trial.mse("plugin")


@pytest.mark.parametrize("distribution", distributions.LIGHT_TAILS, ids=_name)
def test_the_variance_limit_agrees_with_simulation(distribution):
    runs = 1_000
    trial, limit = paper.run(distribution, 20_000, runs), paper.variance_limit(distribution)
    assert trial.scaled_variance == pytest.approx(limit, rel=4 * (2 / runs) ** 0.5)
    assert trial.mean_sigma2 == pytest.approx(limit, rel=0.01)


@pytest.mark.parametrize("traffic", detection.TARGETED_TRAFFIC, ids=_name)
def test_false_alarms_are_rare(traffic):
    alarms, scored = detection.false_alarms(traffic, runs=15)
    assert scored > 1_500
    assert alarms <= 2 * scored / 1_000


def test_floods_and_scatters_are_caught():
    assert detection.detection(detection.STEADY, detection.flood(0.3), runs=20) == (1, 1)
    assert detection.detection(detection.STEADY, detection.scatter(0.3), runs=20)[0] == 1
    assert detection.detection(detection.STEADY, detection.flood(0), runs=20) == (0, 0)


def test_the_log_study_finds_a_flood(tmp_path):
    log = tmp_path / "access.log"
    log.write_text(
        "".join(
            f"192.0.2.{9 if minute == 20 else request} - - "
            f'[01/Jan/2026:01:{minute:02}:00 +0100] "GET /?q={request} HTTP/1.1" 200 5\n'
            for minute in range(21)
            for request in range(50)
        )
    )
    flagged = access_log.change_report(access_log.read(log)).splitlines()[2:-2]
    assert len(flagged) == 1
    assert flagged[0].startswith("| client | 2026-01-01 00:20 | -")
    assert flagged[0].endswith('| client "192.0.2.9" rose from 2.0% to 100% of events. |')


def test_the_labelled_study_counts_catches_and_false_alarms(tmp_path):
    rows = [(60 * minute, f"h{host}", 10, "") for minute in range(90) for host in range(5)]
    rows += [(60 * 40, "evil", 900, "dos"), (60 * 55, "h1", 1, "probe"), (60 * 70, "h2", 900, "")]
    lines = ("\t".join(map(str, row)) for row in [("time", "host", "count", "label"), *rows])
    (tmp_path / "log.tsv.gz").write_bytes(gzip.compress("\n".join(lines).encode()))
    log = labelled.Log.read(tmp_path / "log.tsv.gz")
    assert labelled.own_alarms(log) == ({40, 70}, {40}, 0)
    assert labelled.tally(log.marks(), {40, 70}) == {
        **dict.fromkeys(["floods", "floods_caught", "floods_at_once", "caught", "false_alarms"], 1),
        "incidents": 2,
        "clean": 82,
    }
