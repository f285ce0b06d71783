"""The published tables."""

from functools import cache
from itertools import combinations, product

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
from scipy.spatial.distance import cdist

import aggdid as ad
from aggdid.methods._strata import minimax_strata
from aggdid.papers._published_values import KEYS, beside_published, published_cells
from aggdid.papers._replicate import APPLICATIONS, OUR_DRAWS
from aggdid.papers._simulation_study import STUDIES

WALMART_TABLE = "Abadie and Zhao, Table 1"
START = pd.Timestamp("2012-07-20")
STRATIFIED = {stores: f"STR, {stores} treated: RMSE" for stores in (2, 3, 4, 5)}


@cache
def replicated(table):
    return ad.replicate(table, explain=True).set_index("quantity")


@pytest.mark.parametrize(
    ("table", "numbers"),
    [("Table 6.1", 64), ("Chernozhukov", 18), (WALMART_TABLE, 25)],
)
def test_published_numbers_agree(table, numbers):
    rows = replicated(table)
    assert len(rows) == numbers
    assert rows["agrees"].drop(STRATIFIED.values(), errors="ignore").all()


@pytest.mark.parametrize(
    ("table", "pattern", "numbers"),
    [
        ("Table 6.2", r"T-DiD: (?:ATT|s\.e\.|p)|identification|log, (?:S-DiD|ASC): ATT", 9),
        ("Table 6.3", r"S-DiD|log, ASC: [A-Z]", 62),
    ],
)
def test_the_rest_of_the_benin_tables_agree_where_there_is_a_recipe(table, pattern, numbers):
    rows = replicated(table)
    with_recipe = rows[rows.index.str.contains(pattern)]
    assert len(with_recipe) == numbers
    assert with_recipe["agrees"].all()


@pytest.mark.parametrize("name", APPLICATIONS)
def test_every_number_that_differs_has_a_note(name):
    rows = replicated(name)
    assert (rows["agrees"] | (rows["note"] != "")).all()


@pytest.mark.parametrize("name", APPLICATIONS)
def test_every_printed_number_is_recomputed(name):
    application = APPLICATIONS[name]
    printed = published_cells(application.paper)
    in_table = printed["table"] == application.table
    assert replicated(name)["published"].count() == in_table.sum()


@pytest.mark.parametrize("paper", STUDIES)
def test_no_number_is_stored_twice(paper):
    assert not published_cells(paper).duplicated(KEYS).any()


@pytest.mark.parametrize(
    ("computed", "allowance", "agrees"),
    [(0.1004, 0, True), (0.1006, 0, False), (0.0994, 0, False), (0.1104, 0.01, True)],
)
def test_trailing_zeros_and_simulation_error_set_the_tolerance(computed, allowance, agrees):
    cell = {"table": "6.1", "row": "log, 1990", "column": "KPSS p"}  # Printed as 0.100
    ours = pd.DataFrame([cell | {"computed": computed, "allowance": allowance}])
    assert beside_published("koumou-tsyawo", ours)["agrees"].item() == agrees


def unavailable(*args, **options):
    raise ad.DataUnavailableError("There is no file.")


def test_a_table_without_data_is_left_out(monkeypatch, basque):
    monkeypatch.setattr(ad.datasets, "walmart", unavailable)
    with pytest.warns(UserWarning, match="Zhao, Table 1 is left out. There is no file"):
        rows = ad.replicate("Table 1")
    assert set(rows["table"]) == {"Chernozhukov, Wüthrich and Zhu, Table 1"}
    assert rows.columns.tolist() == ["table", "quantity", "published", "computed", "agrees"]


def test_replicating_nothing_is_an_error(monkeypatch):
    monkeypatch.setattr(ad.datasets, "basque", unavailable)
    with pytest.raises(ad.DataUnavailableError, match="Table 1 is left out. There is no file"):
        ad.replicate("Chernozhukov")


# The printed STR column rests on heuristic strata, so it can't check ours. Instead we prove with
# another solver that our strata are the narrowest, and work out their error with no simulation.


@pytest.fixture(scope="module")
def sales(walmart):
    """The stores in the order of `ad.randomized`, which decides among equally narrow strata."""
    outcomes = walmart.outcomes
    return outcomes.iloc[:, np.lexsort(outcomes.to_numpy())]


@pytest.fixture(scope="module")
def distances(sales):
    """Between the stores, on their standardised sales in each week before the experiment."""
    before = sales[sales.index < START].T
    points = (before - before.mean()) / before.std()
    return cdist(points, points).round(10)


def can_be_split(too_far, count):
    """Whether there are `count` strata, of two or more, that part every pair that is `too_far`."""
    member = cp.Variable((len(too_far), count), boolean=True)
    first, second = np.nonzero(np.triu(too_far))
    constraints = [
        cp.sum(member, axis=1) == 1,
        cp.sum(member, axis=0) >= 2,
        member[first] + member[second] <= 1,
    ]
    problem = cp.Problem(cp.Minimize(0), constraints)
    problem.solve(solver=cp.SCIPY)
    assert problem.status in (cp.OPTIMAL, cp.INFEASIBLE)
    return problem.status == cp.OPTIMAL


def strata_of(distances, count):
    """The positions of the stores in each stratum."""
    labels, _ = minimax_strata(distances, count)
    return [np.flatnonzero(labels == label) for label in range(count)]


@pytest.mark.parametrize("stores", STRATIFIED)
def test_the_walmart_strata_are_the_narrowest(distances, stores):
    strata = strata_of(distances, stores)
    assert sum(map(len, strata)) == len(distances)
    assert min(map(len, strata)) >= 2

    width = max(distances[pair] for stratum in strata for pair in combinations(stratum, 2))
    assert can_be_split(distances > width, stores)
    assert not can_be_split(distances >= width, stores)


def error_of_each_assignment(outcomes, strata):
    """The RMSE of the stratified estimate, for every way to treat one store in each stratum."""
    contributions = []
    for stratum in strata:
        share = len(stratum) / outcomes.shape[1]
        gaps = []
        for treated in stratum:
            controls = stratum[stratum != treated]
            gaps.append(outcomes[:, treated] - outcomes[:, controls].mean(axis=1))
        contributions.append(share * np.array(gaps))
    estimates = np.array([sum(choice) for choice in product(*contributions)])
    return np.sqrt(np.mean(estimates**2, axis=1))


@pytest.mark.parametrize(("stores", "quantity"), STRATIFIED.items())
def test_the_stratified_error_is_the_mean_over_every_assignment(sales, distances, stores, quantity):
    outcomes = sales.loc[START:].to_numpy()
    errors = error_of_each_assignment(outcomes, strata_of(distances, stores)) / outcomes.mean()
    mc_error = errors.std() / np.sqrt(OUR_DRAWS)

    row = replicated(WALMART_TABLE).loc[quantity]
    assert row["computed"] == pytest.approx(errors.mean(), abs=3 * mc_error)
    assert row["computed"] < row["published"]
