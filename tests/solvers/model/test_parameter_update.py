"""A model whose parameters have changed, against the same model compiled afresh."""

import cvxpy as cp
import numpy as np
import pytest

import solvers
from solvers.model.expressions import Translator
from tests.batteries import batteries


def players(seed):
    rng, xs = np.random.default_rng(seed), [cp.Variable(3) for _ in range(4)]
    base, gain = cp.Parameter(3, value=np.ones(3)), cp.Parameter(nonneg=True, value=1.0)
    power, width = cp.Parameter(pos=True, value=2.0), cp.Parameter(nonneg=True, value=1.0)
    loads = [
        lambda: base + sum(xs),
        lambda: base + cp.sum(cp.vstack(xs), axis=0),
        lambda: cp.sum(cp.vstack([gain * x for x in xs]), axis=0) - base,
        lambda: gain * xs[0] + xs[1] + xs[2] + xs[3],
    ]
    terms = [
        lambda x: gain * cp.norm1(x - base),
        lambda x: cp.sum(cp.power(cp.abs(x), power)),
        lambda x: cp.sum(cp.huber(x, width)),
        lambda x: cp.sum(cp.exp(cp.multiply(base, x))) / (1 + gain),
        lambda x: -gain * cp.sum(cp.log(x + 5 + width)),
    ]
    load, listed = loads[seed % 4], []
    for x in xs:
        cost = cp.sum_squares(x) + rng.choice(terms)(x) + load() @ x / 10
        listed.append((x, cp.Minimize(cost), [load() <= 9 + width, x >= -2 - gain]))
    return listed, (base, gain, power, width)


def model_of(listed):
    model = solvers.Model()
    for player in listed:
        model.add_player(*player)
    return model


@pytest.mark.parametrize("seed", range(12))
@pytest.mark.slow
def test_an_updated_game_is_the_one_that_a_new_model_compiles(seed):
    (listed, (base, gain, power, width)), rng = players(seed), np.random.default_rng(seed)
    model, seen = model_of(listed), set()
    for _ in range(5):
        seen.add(fingerprint := model.game.fingerprint())
        assert fingerprint == model_of(listed).game.fingerprint()
        base.value, gain.value = rng.choice([0, 1, 2.5], 3), rng.choice([0, 1, 1, 1.5])
        power.value, width.value = rng.choice([1, 2, 2, 2, 4]), rng.choice([1, 1, 1, 2])
    assert len(seen) > 1


def test_only_what_holds_a_parameter_is_translated_again(monkeypatch):
    game, visited, atom = batteries(4), [], Translator._atom
    model = game.model()
    first = model.game.fingerprint()
    monkeypatch.setattr(Translator, "_atom", lambda *a: visited.append(a[1]) or atom(*a))
    game.base.value = 1.02 * game.base.value
    assert model.game.fingerprint() != first
    assert visited and all(each.parameters() for each in visited)


def test_a_parameter_that_loses_its_value_is_named_and_may_get_one_again():
    game = batteries(3)
    model, value = game.model(), game.base.value
    first, game.base.value = model.game.fingerprint(), None
    with pytest.raises(ValueError, match=r"player 0: the parameter .* has no value"):
        model.solve()
    game.base.value = value
    assert model.game.fingerprint() == first
