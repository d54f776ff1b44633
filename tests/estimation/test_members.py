"""How far a group's members differ, against direct sums and known answers."""

import math
from collections import Counter
from fractions import Fraction

import numpy as np
import pytest

from entropyd.estimation.blocks import profiles_of
from entropyd.estimation.groups import Members, Part, excess


def zipf(symbols):
    weights = 1 / np.arange(1, symbols + 1) ** 1.1
    return weights / weights.sum()


def entropy(shares):
    return -sum(share * math.log(share) for share in shares if share)


def information(sources):
    return entropy(sources.mean(axis=0)) - np.mean(list(map(entropy, sources)))


def members_of(tables):
    """`tables[member][block]` are counts."""
    return Members(
        [
            Part(member, block, profile)
            for member, blocks in enumerate(tables)
            for block, profile in enumerate(profiles_of(blocks))
        ]
    )


def drawn(rng, sources, n, blocks=5, burst=1):
    return [[burst * rng.multinomial(n, shares) for _ in range(blocks)] for shares in sources]


@pytest.mark.parametrize(("everywhere", "size"), [(0, 30), (1, 30), (8, 1), (9, 30), (150, 200)])
def test_the_fair_share_is_the_hypergeometric_mean(everywhere, size):
    total, mean = 600, Fraction(0)
    for own in range(min(everywhere, size) + 1):
        ways = math.comb(everywhere, own) * math.comb(total - everywhere, size - own)
        mean += Fraction(ways, math.comb(total, size)) * sum(Fraction(1, k + 1) for k in range(own))
    (found,) = excess(np.zeros(1), np.full(1, everywhere, float), np.full(1, size, float), total)
    assert -found == pytest.approx(float(mean), abs=5e-4)


@pytest.mark.parametrize(("blocks", "burst"), [(1, 1), (5, 1), (5, 20)])
def test_members_that_are_alike_read_0_however_undersampled(blocks, burst):
    rng, sources = np.random.default_rng(1), [zipf(3_000)] * 6
    found = [members_of(drawn(rng, sources, 60, blocks, burst)).between(0.95) for _ in range(20)]
    assert sum(each.lower == 0 for each in found) >= 18
    assert np.mean([each.estimate for each in found]) < 0.03


KNOWN = {
    "one has errors": np.array([[0.95, 0.04, 0.01]] * 5 + [[0.65, 0.05, 0.3]]),
    "two regions": np.repeat(np.kron(np.eye(2), zipf(500)), 4, axis=0),
    "each its own tilt": np.random.default_rng(2).dirichlet(np.ones(100), 8),
}


@pytest.mark.parametrize("name", KNOWN)
@pytest.mark.parametrize("n", [20, 60, 20_000])
def test_the_interval_holds_a_known_value(name, n):
    rng, truth = np.random.default_rng(3), information(KNOWN[name])
    found = [members_of(drawn(rng, KNOWN[name], n)).between(0.95) for _ in range(10)]
    assert sum(each.lower <= truth <= each.upper for each in found) >= 9
    if n == 20_000:
        assert all(each.upper - each.lower < 0.03 for each in found)


def test_a_sample_of_very_many_symbols_gives_the_same():
    sources = np.hstack([np.tile(0.5 * zipf(30_000), (2, 1)), np.kron(np.eye(2), [[0.5]])])
    found = members_of(drawn(np.random.default_rng(4), sources, 400_000, 4)).between(0.95)
    assert found.lower <= information(sources) <= found.upper < found.lower + 0.1


def test_a_flooded_member_is_the_odd_one_though_it_has_most_of_the_events():
    usual = Counter({"a": 600, "b": 400})
    found = members_of([[usual]] * 9 + [[usual + Counter(flood=90_000)]]).divergences()
    assert found[-1] > 0.9 > 0.1 > max(found[:-1])


def test_the_largest_member_can_be_the_odd_one():
    found = members_of([[{"a": 2_000}]] * 9 + [[{"a": 160_000, "b": 40_000}]]).divergences()
    assert found[-1] > 3 * max(found[:-1])


def test_members_with_no_symbol_in_common():
    table = members_of([[{"a": 500}] * 4, [{"b": 500}] * 4])
    assert table.divergences() == pytest.approx([1, 1], abs=0.01)
    assert table.between(0.95) == pytest.approx([math.log(2)] * 3, abs=0.01)


def test_symbols_that_never_recur_leave_it_open():
    table = members_of([[{f"{host}{at}": 1 for at in range(50)}] for host in "ab"])
    assert table.between(0.95) == pytest.approx((0, 0, math.log(2)))
