from decimal import Decimal

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import solvers
from replication.runs.as_printed import AsPrinted
from replication.runs.contraction import contraction
from solvers import Network, PrimalDual, catalogue, theory
from solvers.theory import spectrum
from solvers.theory.bounds import one_minus_radius
from tests.broken import DroppedTerm, FlippedSign
from tests.literal import Literal
from tests.support import graphs, seeds


@st.composite
def instances(draw):
    """A small game inside the assumptions, with certified steps and a random start."""
    dims, seed = draw(st.lists(st.integers(2, 4), min_size=2, max_size=5)), draw(seeds)
    rows = draw(st.sampled_from([(1, 0, 0), (0, 1, 0), (1, 1, 0), (2, 0, 0), (1, 0, 1)]))
    skew, condition = draw(st.sampled_from([0, 0.5, 3])), draw(st.sampled_from([1, 5]))
    game = catalogue.planted_game(dims, *rows, skew=skew, condition=condition, seed=seed).game
    network, rng = getattr(Network, draw(graphs))(len(dims)), np.random.default_rng(seed)
    method = theory.certified_steps(game, network, draw(st.sampled_from([0.3, 0.999])))
    start = [rng.normal(size=(len(dims), n)) for n in (game.n_variables, game.n_constraints)]
    return game, network, method, start


def contracts(game, network, method, iterations, start=()):
    """Whether both E and V fall by 1 - a at every step."""
    gap = theory.rate_terms(game, network, method).one_minus_a
    for repaired in (False, True):
        E = theory.lyapunov(game, network, method, iterations, *start, repaired=repaired)
        meaningful = E[:-1] > 1e-16 * E[0]
        if not ((E > 0).all() and (1 - E[1:] / E[:-1] >= gap)[meaningful].all()):
            return False
    return True


@pytest.mark.rounding
def test_bounds_and_rate_match_the_independent_values(paper):
    bounds, steps = (
        theory.step_bounds(paper.game, paper.network),
        dict(paper.expected["theorem_rate"]),
    )
    assert bounds[:2] == pytest.approx([paper.expected[f"{s}_bound"] for s in ("alpha", "beta")])
    listed = steps.pop("one_minus_a")
    terms = theory.rate_terms(paper.game, paper.network, PrimalDual(**steps))
    assert terms.binding == "dual" and terms.one_minus_a == pytest.approx(listed, rel=1e-8)
    assert theory.rate(paper.game, paper.network, PrimalDual(**steps)) == 1 - terms.one_minus_a


def test_one_minus_radius_keeps_its_digits():
    c, alpha = theory.Constants(10_000, 1.0, 100.0, 0.9, 1, 1, 0.5, 0.1), Decimal("1e-12")
    step, sigma = 100 * alpha, Decimal("0.9")
    a, b = 1 - alpha / 10_000 + step**2, (sigma + 1) * step
    d = sigma**2 + 3 * sigma * step + step**2
    exact = 1 - (a + d) / 2 - (((a - d) / 2) ** 2 + b**2).sqrt()
    assert one_minus_radius(c, 1e-12) == pytest.approx(float(exact), rel=1e-9, abs=0)


def test_lyapunov_contracts_on_the_papers_game(paper):
    method = theory.certified_steps(paper.game, paper.network)
    assert contracts(paper.game, paper.network, method, 3000)


@settings(max_examples=40)
@given(instances())
def test_lyapunov_contracts_on_small_games(instance):
    game, network, method, start = instance
    assert contracts(game, network, method, 300, start)


@pytest.mark.parametrize(
    ("capacities", "binding"), [([40, 30], 0), ([1.5, 30], 1), ([1.5, 0.5], 2)], ids=str
)
def test_lyapunov_contracts_whether_none_some_or_all_bind(capacities, binding):
    costs = [[1, 2], [3, 1.5], [2.5, 4]], [[1, 2], [1.5, 1.2], [1.7, 1.1]]
    game, network = solvers.CournotGame(*costs, [12, 17], [1.3, 2.1], capacities), Network.path(3)
    found = contraction(game, network, 1500)
    assert found["binding"] == found["priced_in_run"] == binding
    assert found["steps_checked"] > 1500
    assert min(found["least_decrease"], found["least_decrease_of_V"]) >= found["one_minus_a"]


@pytest.mark.parametrize("kind", [AsPrinted, FlippedSign, DroppedTerm])
def test_the_contraction_test_catches_broken_variants(kind):
    game, network = solvers.CournotGame([[1], [3]], [[1], [2]], [10], [1], [1]), Network.path(2)
    method = theory.certified_steps(game, network)
    assert contracts(game, network, method, 3000)
    assert not contracts(game, network, kind(**method.settings()), 3000)


@given(instances())
def test_lemmas_1_to_3_and_the_definition_of_e(instance):
    game, network, method, start = instance
    paper, c = Literal(game, network, **method.settings()), theory.constants(game, network)
    alpha, beta, gamma, B = method.alpha, method.beta, method.gamma, paper.B
    fixed = paper.fixed_point()
    for moved, still in zip(paper.step(*fixed[:3]), fixed, strict=True):  # Lemma 1
        np.testing.assert_allclose(moved, still, atol=1e-10)

    state = (start[0].ravel(), start[1].ravel(), np.zeros(start[1].size))
    for E in theory.lyapunov(game, network, method, 10, *start):
        X, lam, y = (now - then for now, then in zip(state[:3], fixed[:3], strict=True))
        state = paper.step(*state[:3])
        next_X, _, next_y, next_v = (now - then for now, then in zip(state, fixed, strict=True))
        mean, load = paper.average @ X, paper.Pi @ paper.R @ next_X

        primal = X @ X - 2 * alpha * beta * np.sum((paper.Pi @ paper.R @ X) ** 2)
        assert primal + alpha / beta * (paper.dual_norm(lam) + y @ y / gamma) == pytest.approx(E)
        lemma_2 = (
            theory.spectral_radius(c, alpha) * X @ X
            - c.mu / c.N * alpha * mean @ mean
            - c.sigma * c.L * alpha * np.sum((X - mean) ** 2)
            - alpha**2 * np.sum((paper.Pi.T @ lam) ** 2)
            - 2 * alpha * load @ lam
        )
        assert next_X @ next_X <= lemma_2
        lemma_3 = (
            np.sum((lam - B @ B @ lam + beta * load) ** 2) - np.sum((B @ y) ** 2) + y @ y / gamma
        )
        assert paper.dual_norm(next_v) + next_y @ next_y / gamma == pytest.approx(lemma_3)


def test_the_proofs_projection_step_fails_in_its_weighted_norm():
    """The proof needs |lam~| <= |v~| weighted by I - gamma B^2, but shows it only unweighted."""
    game, network = solvers.QuadraticGame(np.eye(2), [0, 0], [1, 1], [1, 1], [0]), Network.path(2)
    steps = theory.certified_steps(game, network).settings()
    printed = theory.step_bounds(game, network, steps["alpha"], steps["beta"]).gamma
    paper = Literal(game, network, **steps | {"gamma": 0.95 * printed})
    v = np.array([1.0, -0.3])  # Here v* = lambda* = 0.
    assert paper.dual_norm(np.maximum(v, 0)) > 1.05 * paper.dual_norm(v)


@settings(max_examples=300)
@given(st.integers(2, 10_000), st.floats(1e-4, 1), st.floats(1e-3, 1e3), st.floats(1e-6, 0.999))
def test_corollary_1(N, ratio, L, sigma):
    c = theory.Constants(N, ratio * L, L, sigma, 1, 1, 0.5, 0.5)
    alpha = theory.StepBounds.at(c).alpha * (1 - 1e-9)
    assert one_minus_radius(c, alpha) > 0
    radius = np.abs(np.linalg.eigvalsh(theory.M_alpha(c, alpha))).max()
    assert theory.spectral_radius(c, alpha) == pytest.approx(radius, abs=1e-14)


@pytest.mark.parametrize(
    ("steps", "broken"),
    [((0.02, 0.03, 0.1), "alpha"), ((2e-6, 0.1, 0.1), "beta"), ((2e-6, 0.03, 0.9), "gamma")],
)
def test_rate_names_the_broken_step(paper, steps, broken):
    with pytest.raises(theory.OutsideTheoremError, match=f"Not met: {broken}"):
        theory.rate(paper.game, paper.network, PrimalDual(*steps))


@pytest.mark.parametrize(
    ("change", "broken"),
    [
        ({"lower": 0}, "no bounds"),
        ({"A": [[1, 0]]}, "Assumption 4"),
        ({"M": np.ones((2, 2))}, "Assumption 2"),
        ({"M": np.diag([1, -1])}, "not convex"),
        ({"A": [[1, 1], [-1, -1]], "b": [1, -1]}, "Slater"),
        ({"A": None, "b": None}, "a shared constraint"),
    ],
)
def test_rate_names_the_broken_assumption(change, broken):
    good = {"M": np.eye(2), "q": [1, 1], "dims": [1, 1], "A": [[1, 1]], "b": [1]}
    with pytest.raises(theory.OutsideTheoremError, match=broken):
        theory.rate(
            solvers.QuadraticGame(**good | change), Network.path(2), PrimalDual(1e-3, 1e-3, 0.1)
        )


@pytest.mark.parametrize("alpha", ["0.01", "0.02"])
@pytest.mark.rounding
def test_local_and_measured_rates_match_the_independent_values(paper, alpha):
    method, listed = PrimalDual(float(alpha), 0.1, 0.1), paper.expected["one_minus_local_rate"]
    local = theory.local_rate(paper.game, paper.network, method)
    assert local.reliable and 1 - local.rate == pytest.approx(listed["by_alpha"][alpha], rel=1e-6)
    options = {"reference": paper.x, "compiled": True, "check_every": 5000, "record_every": 20}
    history = solvers.solve(paper.game, paper.network, method, 0, 70_000, **options).history
    assert 1 - theory.measured_rate(history) == pytest.approx(1 - local.rate, rel=0.05)


@pytest.mark.parametrize("alpha", [1e-6, 0.01, 0.2])
@pytest.mark.rounding
def test_the_sparse_local_rate_equals_the_dense_one(alpha, monkeypatch):
    arguments = (
        solvers.CournotGame.random(24, 1, seed=1),
        Network.ring(24),
        PrimalDual(alpha, 0.1, 0.1),
    )
    sparse = theory.local_rate(*arguments).rate
    monkeypatch.setattr(spectrum, "DENSE_UP_TO", 10**6)
    assert 1 - sparse == pytest.approx(1 - theory.local_rate(*arguments).rate, rel=1e-5)


@pytest.mark.rounding
def test_the_local_rate_holds_with_bounds_and_equalities():
    game, x, _ = catalogue.planted_game([2, 3, 3], 1, 1, 1, bounds=True, seed=1)
    network, method = Network.path(3), PrimalDual(0.02, 0.2, 0.5)
    history = solvers.solve(game, network, method, 0, 3000, reference=x, record_every=1).history
    local = theory.local_rate(game, network, method)
    assert 1 - theory.measured_rate(history) == pytest.approx(1 - local.decision_rate, rel=0.05)


@pytest.mark.parametrize(("A", "b"), [([[1, 1]], [2]), ([[1, 1], [2, 2]], [1, 2])])
def test_a_degenerate_active_set_is_flagged(A, b):
    game = solvers.QuadraticGame(np.eye(2), [-1, -1], [1, 1], A, b)
    found = theory.local_rate(game, Network.path(2), PrimalDual(0.1, 0.1, 0.1))
    assert not found.reliable and "degenerate" in found.caveat


def test_measured_rate_ignores_the_transient_and_the_floor():
    k = np.arange(9000)
    assert theory.measured_rate(50 * 0.9**k + 0.99**k + 1e-9) == pytest.approx(0.99, abs=1e-4)
    with pytest.raises(ValueError, match="too few"):
        theory.measured_rate(np.array([1, 0.1]))


@pytest.mark.parametrize("loose", [3, 1e10, 1e18])
@pytest.mark.parametrize(("width", "holds"), [(1, True), (1e-6, True), (0, False)])
def test_a_loose_limit_does_not_decide_slaters_condition(loose, width, holds):
    A, b = [[1, 1], [-1, -1], [1, 0], [0, 1]], [1 + width, -1, loose, loose]
    game = solvers.QuadraticGame(np.eye(2), [0, 0], [1, 1], A, b)
    conditions = theory.report(game, solvers.Network.path(2)).conditions
    assert next(each.holds for each in conditions if "Slater" in each.name) == holds
