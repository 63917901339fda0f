"""For each rule, a case that comes out right with it and wrong without it."""

import re
from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest
from planted import Case

from mda_onion import cluster
from mda_onion.engine.rules import RULES
from mda_onion.results.data import data_of


def drawn(*arguments, **options):
    case = Case(*arguments, **options)
    return case.draw(0)[0], case.n_states


def flickering(n_lasting=0):
    """Atoms that change between 0 and 10 every three frames, and some that stay at 20."""
    signals = np.random.default_rng(0).normal(size=(140, 100)).clip(-2, 2)
    signals[np.arange(140) // 3 % 2 == 1] += 10
    signals[:, :n_lasting] = 20 + np.random.default_rng(1).normal(size=(140, n_lasting))
    return signals


def one_short_stay():
    """Seven values are too few for a mean and a width. Single visits make them a peak."""
    signals = flickering()
    signals[:7, 0] = signals[3::20, 1:3] = 20
    return signals, 0


def one_pause():
    """The tallest peak holds one window by luck."""
    signals = flickering(n_lasting=10)
    signals[:4, 50], signals[:4, 51] = 0, 10
    return signals, 1


def bursts():
    """Each lasts two frames, and they make no peak of their own."""
    rng = np.random.default_rng(0)
    signals = rng.normal(size=(1000, 300))
    signals += 3.3 * (rng.random((500, 300)) < 0.01).repeat(2, axis=0)
    return signals, 2


ONE = (0,), (1,), (1,)
# The signals with their true number of states; Δt; and options.
CASES = {
    "slope": (
        drawn(
            *(((0, 0), (4, 4)), (1, 0.1), (1, 0.1), 200, 1000, 0.05),
            noise="smoothed skewed",
            smooth=3,
            rounded=True,
        ),
        2,
    ),
    "no window": ((flickering(n_lasting=10), 1), 4),
    "tallest": (drawn(*ONE, 100, 1000), 5),
    "few values": (one_short_stay(), 7),
    "strays": (drawn((0, 4), (1, 0.3), (1, 0.005), 200, 500, 0.02), 10),
    "chance": (drawn(*ONE, 200, 1000, 0.05, noise="correlated", rounded=True), 2),
    "mixture": (drawn((0, 12), (1, 1), (1, 1), 20, 500, noise="heavy tails", smooth=3), 5),
    "fleeting": (drawn(*ONE, 100, 100, 0.05, noise="skewed"), 2),
    "two frames": (bursts(), 2),
    "ramp": (drawn((0, 12), (1, 1), (1, 0.3), 100, 1000, smooth=10), 2),
    "shoulder": (drawn((0, 5), (1, 0.5), (1, 0.3), 200, 1000, noise="smoothed skewed"), 10),
    "outcompeted": (one_pause(), 4),
    "merged": (drawn(((0, 0), (5, 0)), (1, 0), (1, 0.3), 200, 100, 0.02, smooth=10), 10),
    "too small": ((drawn((0, 9), (1, 1), (1, 0.1), 100, 500)[0], 1), 5, {"min_population": 0.2}),
}


def clustered(name):
    (signals, _), delta_t, *options = CASES[name]
    return cluster(signals, delta_t, **dict(*options))


@pytest.mark.parametrize("rule", RULES, ids=lambda rule: rule.name)
def test_a_rule_is_needed_and_is_recorded(rule, monkeypatch):
    (_, n_states), found = CASES[rule.name][0], clustered(rule.name)
    assert found.n_states == n_states
    assert (rule.name in [one.rule for one in data_of(found).fit.rejections]) != rule.accepts

    monkeypatch.setitem(vars(rule), "applies", lambda *_: False)
    # The later rules cannot judge a peak that has no windows of its own.
    with suppress(
        *[IndexError, AttributeError, ValueError] * (rule.name in ("no window", "strays"))
    ):
        assert clustered(rule.name).n_states != n_states


def test_a_merged_peak_is_recorded_with_the_state_that_it_joined():
    found = clustered("merged")
    for one in data_of(found).fit.rejections:
        assert one.joined == (2 if one.rule == "merged" else 0)
        assert one.rule != "merged" or one.mean == pytest.approx([5, 0], abs=1e-3)


def test_a_rejected_peak_is_recorded_where_it_is():
    rejections = data_of(clustered("no window")).fit.rejections
    first = [one for one in rejections if one.n_layers == 0]
    assert sorted(one.mean[0] for one in first) == pytest.approx([0, 10], abs=0.1)
    assert [one.share for one in first] == pytest.approx([0.45, 0.45], abs=0.03)


def test_the_method_page_lists_the_same_rules_in_the_same_words():
    page = (Path(__file__).parents[2] / "docs" / "method.md").read_text("utf-8")
    rows = re.findall(r"^\| `([a-z ]+)` \| (\w+) \| (.*) \|$", page, re.M)
    assert [(name, verdict == "Accepted", text) for name, verdict, text in rows] == [
        (rule.name, rule.accepts, rule.statement) for rule in RULES
    ]
