import sys
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import solvers
from solvers import Network
from tests.support import launch, relative_error


def test_a_firms_own_effect_on_the_price_is_included():
    known, traced = solvers.CournotGame.random(12, 3, lower=0), []

    def cost(x, supply, Q, q):
        traced.extend([x] * isinstance(x, jax.core.Tracer))
        return x @ (Q * x + q - known.price + known.slope * supply)

    costs = [partial(cost, Q=Q, q=q) for Q, q in zip(known.Q, known.q, strict=True)]
    game = solvers.AggregativeGame.from_costs(costs, known.dims, known.C, known.A, known.b, lower=0)
    x = np.random.default_rng(0).random(36)
    np.testing.assert_allclose(game.pseudo_gradient(x), known.pseudo_gradient(x), rtol=1e-13)
    np.testing.assert_allclose(game.linearise(x).M, known.M, rtol=1e-14)
    result = solvers.solve(game, Network.ring(12))
    assert result.converged and relative_error(result.x, solvers.reference(known).x) < 1e-8
    assert len(traced) == 1 and not jax.config.jax_enable_x64


def test_general_costs_with_g():
    costs = [
        lambda x: jnp.sum((x[:2] - 2) ** 2) + x[0] * x[2],
        lambda x: (x[2] - 2) ** 2 - x[1] * x[2],
    ]
    game = solvers.Game.from_costs(costs, [2, 1], g=lambda x: jnp.sum(x**2) - 3)
    by_hand = solvers.Game(
        [lambda x: 2 * (x[:2] - 2) + [x[2], 0], lambda x: 2 * (x[2] - 2) - x[1]],
        [2, 1],
        g=lambda x: x @ x - 3,
    )
    assert (game.linearise(np.ones(3)).M.toarray() == [[2, 0, 1], [0, 2, 0], [0, -1, 2]]).all()
    result = solvers.solve(game, Network.path(2))
    assert result.converged and result.multipliers[0] > 0.1
    assert relative_error(result.x, solvers.reference(by_hand).x) < 1e-8


def test_an_infinite_curvature_at_a_bound():
    game = solvers.Game.from_costs(
        [lambda x: x[0] ** 1.5 + x[0], lambda x: x[1] ** 2 - x[1]], [1, 1], lower=0
    )
    np.testing.assert_allclose(solvers.reference(game).x, [0, 0.5])


def test_data_that_a_cost_branches_on():
    def cost(x, s, wish):
        return jnp.sum((x - (wish if wish > 0 else 0)) ** 2)

    costs = [partial(cost, wish=wish) for wish in (-1.0, 2.0)]
    game = solvers.AggregativeGame.from_costs(costs, [1, 1], [[1, 1]])
    np.testing.assert_allclose(game.pseudo_gradient([0, 0]), [0, -4])


@pytest.mark.parametrize(
    ("cost", "message"),
    [
        (lambda x: np.exp(x[1]), r"costs\[1\].*jax.numpy in place of numpy"),
        (lambda x: x[1] if x[1] > 0 else 0.0, "jnp.where"),
        (lambda x: x, "one number"),
        (3, "not a function"),
    ],
)
def test_a_cost_that_jax_cannot_take_says_what_to_change(cost, message):
    with pytest.raises(ValueError, match=message):
        solvers.Game.from_costs([lambda x: x[0] ** 2, cost], [1, 1])


def test_data_rounded_to_32_bits_are_flagged():
    weights = jnp.array([0.1, 0.2])
    with pytest.warns(UserWarning, match="32-bit"):
        solvers.Game.from_costs([lambda x: weights @ x**2], [2])


def test_without_jax_the_extra_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "jax", None)
    with pytest.raises(ValueError, match="autodiff"):
        solvers.Game.from_costs([lambda x: x[0] ** 2], [1])


def test_importing_the_library_does_not_import_jax(tmp_path):
    code = "import sys, solvers; sys.exit('jax' in sys.modules)"
    assert launch(tmp_path, [sys.executable, "-c", code]).returncode == 0


def halved(x, i, k):
    return (x[i] - 8 * 2**-k) ** 2


def halved_far_out(x, i, k):
    return (x[i] - 100) ** 2 + 8 * 2**-k * jnp.maximum(x[i] - 50, 0)


def switched(x, i, k):
    return (x[i] - (1 if k is True else 5)) ** 2


def by_type(x, i, k):
    return (x[i] - (k if isinstance(k, float) else 0)) ** 2


@pytest.mark.parametrize(
    ("cost", "values", "answer"),
    [
        (halved, (1, 2), [4, 2]),
        (halved_far_out, (1, 2), [98, 99]),
        (switched, (True, False), [1, 5]),
        (by_type, (1.5, 2.5), [1.5, 2.5]),
    ],
)
def test_a_partial_means_what_it_does_in_python(cost, values, answer):
    game = solvers.Game.from_costs([partial(cost, i=i, k=values[i]) for i in range(2)], [1, 1])
    np.testing.assert_allclose(game.pseudo_gradient(answer), 0, atol=1e-12)


def test_players_who_differ_in_an_index_share_a_program():
    traced = []

    def cost(x, i):
        traced.extend([i] * isinstance(x, jax.core.Tracer))
        return (x.at[0].add(0.0)[i] - i) ** 2

    game = solvers.Game.from_costs([partial(cost, i=i) for i in range(5)], [1] * 5)
    assert not game.pseudo_gradient(np.arange(5)).any() and len(traced) == 1


@pytest.mark.parametrize(
    ("costs", "g", "name"),
    [
        ([lambda x: x[1] ** 2, lambda x: x[2] ** 2], None, r"costs\[1\]"),
        ([partial(switched, i=i, k=True) for i in (1, 2)], None, r"costs\[1\]"),
        ([lambda x: x[0] ** 2] * 2, lambda x: x[2], "g"),
    ],
)
def test_an_index_past_the_end_is_refused(costs, g, name):
    with pytest.raises(ValueError, match=f"{name} reads past the end"):
        solvers.Game.from_costs(costs, [1, 1], g=g)


@pytest.mark.parametrize(
    "sold", [lambda x: jnp.maximum(x, 0), lambda x: 1000 - jnp.clip(1000 - x, 0, 1000), jnp.abs]
)
def test_on_a_bound_the_slope_is_the_one_from_inside(sold):
    game = solvers.Game.from_costs([lambda x: x[0] ** 2 - 3 * sold(x[0])], [1], lower=0)
    summed = solvers.AggregativeGame.from_costs([lambda x, s: -3 * sold(s)], [1], [[1]], lower=0)
    for each in (game, summed):
        assert each.pseudo_gradient([0]) == pytest.approx(-3, abs=1e-12)


def test_past_a_pole_there_is_no_gradient():
    game = solvers.Game.from_costs([lambda x: x[0] - jnp.log(2 - x[0])], [1])
    assert solvers.certify(game, [3]).residual == np.inf


def test_a_norm_at_zero():
    costs = [lambda x: (x[0] - 3) ** 2, lambda x: (x[1] - 4) ** 2]
    game = solvers.Game.from_costs(costs, [1, 1], g=lambda x: jnp.linalg.norm(x) - 1)
    np.testing.assert_allclose(solvers.solve(game, Network.path(2), start=[0, 0]).x, [0.6, 0.8])


@pytest.mark.parametrize("compiled_first", [False, True])
def test_the_user_may_call_a_cost_in_32_bits_too(compiled_first):
    weights = np.array([0.1, 0.2])

    def cost(x):
        return jnp.sum(weights * (x - 1) ** 2)

    own = jax.jit(cost) if compiled_first else cost
    before = own(jnp.zeros(2))
    game = solvers.Game.from_costs([cost], [2])
    assert (game.pseudo_gradient([0, 0]) == -2 * weights).all() and own(jnp.zeros(2)) == before
