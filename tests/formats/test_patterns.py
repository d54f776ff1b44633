"""Replacing with users' patterns, and the room that those may take."""

import gc
import random
import re

import pytest
import re2

from entropyd.formats import patterns
from entropyd.formats.shapes import replace

ATOMS = ["a", "b", "/", "é", "語", ".", "[ab]", "[^a]", r"\w", r"\d", "(?:ab|/)"]
ANCHORS = ["^", "$", r"\b", r"\B"]


def random_pattern(rng):
    """It never prefers an empty match to a longer one, where RE2 and Python are known to differ."""
    pieces = [
        rng.choice(ANCHORS)
        if rng.random() < 0.3
        else rng.choice(ATOMS) + rng.choice(["", "*", "?", "+", "{0,2}"])
        for _ in range(rng.randint(1, 3))
    ]
    return f"({pieces[0]}){''.join(pieces[1:])}"


def test_replace_agrees_with_python():
    rng = random.Random(0)
    for _ in range(500):
        pattern = random_pattern(rng)
        shape = replace(pattern, r"<\1>")
        for _ in range(8):
            text = "".join(rng.choices("aab/1 é語😀", k=rng.randint(1, 6)))
            assert shape(text) == re.sub(pattern, r"<\1>", text, flags=re.ASCII), (pattern, text)


@pytest.mark.parametrize(
    ("pattern", "text", "expected"),
    [("$", "/a", "/a/"), ("$", "", "/"), ("", "é", "/é/"), ("a*?", "a", "/a/")],
)
def test_an_empty_match_is_replaced_once(pattern, text, expected):
    assert replace(pattern, "/")(text) == expected


@pytest.mark.parametrize(
    ("pattern", "found"),
    [
        (r"\w+", "Zo"),
        (r"\p{L}{1,20}", "Zoë"),
        (r"\p{L}{1,100}", "Zoë"),
        (r"[\p{L}\p{M}\p{N}_]{1,64}", "Zoë"),
        (r"\pL{1,30} \p{Lu}\p{Ll}{1,30}", "Zoë Müller"),
        (r".{1,500}", "Zoë Müller"),
    ],
)
def test_everyday_patterns_fit(pattern, found):
    assert patterns.compiled(f"(?P<a>{pattern})").groups(["Zoë Müller"], ["a"]) == [[found]]


@pytest.mark.parametrize("pattern", [r"\p{L}{1,200}", ".{1,1000}", r"\pL" + "[ab]{1000}" * 6])
def test_a_pattern_that_would_be_slow_or_large_is_refused(pattern):
    with pytest.raises(ValueError, match=r"too large .* use \+ or \*"):
        patterns.compiled(pattern)


def test_only_the_latest_patterns_stay_in_memory():
    for number in range(100):
        patterns.compiled(f"counted {number}")
        with pytest.raises(ValueError, match="too large"):
            patterns.compiled(f"counted {number}.{{1,1000}}")
    regexp_type = type(re2.compile(""))
    alive = [each for each in gc.get_objects() if type(each) is regexp_type]
    ours = [each for each in alive if "counted" in str(each.pattern)]
    assert len(ours) == 32
    assert {each.options.max_mem for each in ours} == {2 * 2**20}
