"""Local-learning programs, sparse and dense, on one core: the simplex beside HiGHS."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import highspy
import numba
import numpy as np
from pyspark.sql import SparkSession

from benchmarks.bench import Bench, once, require, say, say_ratio
from benchmarks.generator import Shape
from cclp_spark.kernels import local_learning as ll
from cclp_spark.kernels.arrays import Pairs
from cclp_spark.kernels.neighbours import best_two_hop
from cclp_spark.kernels.simplex import MARGINS, ROWS, Tableau, new_tableau, solve
from cclp_spark.settings import load_settings
from cclp_spark.signals.local import neighbourhoods

DENSE = Shape(200_000, 5_000, 2_000, head=100, exponent=1, genres=0, numbers=64)
PROGRAMS, FOR_PEERS = 20_000, 2_000
PARAMETERS = ll.Parameters(**load_settings().local_learning.model_dump())
RHO, KAPPA = PARAMETERS.rho, PARAMETERS.kappa
COST = MARGINS  # a stored program is its four margins' rows, then its costs


def run(bench: Bench) -> None:
    dense = bench.generated(DENSE)
    with bench.spark() as spark:
        if bench.cora:
            files = {"edges.path": str(bench.cora), "items.path": str(bench.cora)}
            _compare(bench, "sparse (Cora)", _neighbourhoods(bench, spark, files), target=500)
        else:
            say("sparse (Cora)", "not run", "give --cora")
        files = {"ratings.path": str(dense / "ratings"), "items.path": str(dense / "items")}
        _compare(bench, "dense (64 numbers)", _neighbourhoods(bench, spark, files), target=200)


def _neighbourhoods(bench: Bench, spark: SparkSession, files: dict[str, str]) -> ll.Neighbourhoods:
    store, _ = bench.graph(spark, dict(files))
    snapshot = store.open(bench.new_folder()).snapshot()
    return neighbourhoods(snapshot)


def _compare(bench: Bench, name: str, data: ll.Neighbourhoods, target: float) -> None:
    pairs = _two_hop_pairs(data, round(PROGRAMS * bench.scale))
    programs, sizes = _built(data, pairs)
    seconds, ours = bench.warm(partial(_simplex, programs, sizes, new_tableau(programs.shape[2])))
    rate = len(sizes) / seconds
    say(f"{name}: the simplex", f"{rate:,.0f} /s", f"{len(sizes):,} programs of {sizes.mean():.0f} features on average")
    seconds, (_, fallbacks) = bench.warm(partial(ll.learn_locally, data, PARAMETERS, pairs))
    say("  pairs, with the set distances", f"{len(pairs.candidates) / seconds:,.0f} /s", f"{fallbacks} fallbacks")
    step = PROGRAMS // FOR_PEERS
    sample = [program[:, :size] for program, size in zip(programs[::step], sizes[::step], strict=True)]
    for peer, solver, floor in (("SciPy's linprog", _linprog(programs.shape[2]), target), ("highspy", _highs(), None)):
        solver(sample[0])
        seconds, theirs = once(partial(np.fromiter, map(solver, sample), float))
        gap = np.abs(theirs - ours[::step]).max()
        require(gap <= 1e-7, f"{peer}'s objective is off by {gap:g}")
        say(f"{name}: {peer}", f"{len(sample) / seconds:,.0f} /s", f"objectives within {gap:.0e}")
        say_ratio("the simplex's rate over it", rate * seconds / len(sample), at_least=floor)


def _two_hop_pairs(data: ll.Neighbourhoods, count: int) -> Pairs:
    """An even sample of the pairs that resource allocation proposes, grouped by query as in a run."""
    degree = np.diff(data.graph.indptr)
    lists = best_two_hop(data.graph, 1 / np.maximum(degree, 2), np.arange(len(degree), dtype=np.int32), len(degree), 40)
    queries, places = np.nonzero(lists >= 0)
    chosen = np.sort(np.random.default_rng(0).permutation(len(queries))[: max(count, 10)])
    return Pairs.of(queries[chosen], lists[queries[chosen], places[chosen]])


def _built(data: ll.Neighbourhoods, pairs: Pairs) -> tuple[np.ndarray, np.ndarray]:
    """[program, row, feature], and each program's number of features."""
    work = ll.new_workspace(data, pairs)
    programs, sizes = np.zeros((len(pairs.left), ROWS, work.distances.shape[1])), np.zeros(len(pairs.left), np.int64)
    for i, ends in enumerate(zip(pairs.left.tolist(), pairs.candidates.tolist(), strict=True)):
        size = sizes[i] = ll.build_program(data, PARAMETERS, work, *ends)
        programs[i, :COST, :size], programs[i, COST, :size] = (
            work.tableau.rows[:MARGINS, :size],
            work.tableau.cost[:size],
        )
    return programs[sizes > 0], sizes[sizes > 0]


@numba.njit
def _simplex(programs: np.ndarray, sizes: np.ndarray, tableau: Tableau) -> np.ndarray:
    """Each program's objective; NaN if it was not solved."""
    objectives = np.full(len(sizes), np.nan)
    rows, cost, weights = tableau.rows, tableau.cost, tableau.weights
    for i, size in enumerate(sizes):
        for j in range(size):
            cost[j] = programs[i, COST, j]
            for row in range(MARGINS):
                rows[row, j] = programs[i, row, j]
        if solve(tableau, size, KAPPA / size, RHO):
            objectives[i] = 0.0
            for row in range(ROWS):
                total = 0.0
                for j in range(size):
                    total += programs[i, row, j] * weights[j]
                objectives[i] += total if row == COST else RHO * max(total, 0.0)
    return objectives


def _linprog(width: int) -> Callable[[np.ndarray], float]:
    tableau = new_tableau(width)

    def objective(program: np.ndarray) -> float:
        size = program.shape[1]
        tableau.rows[:MARGINS, :size], tableau.cost[:size] = program[:COST], program[COST]
        return ll.solve_with_scipy(tableau, size, KAPPA / size, RHO)

    return objective


def _highs() -> Callable[[np.ndarray], float]:
    """One solver for all programs, without presolve, which only costs time on five rows."""
    solver = highspy.Highs()
    solver.setOptionValue("output_flag", False)
    solver.setOptionValue("presolve", "off")
    row_lower, row_upper = np.r_[np.full(MARGINS, -np.inf), 1], np.r_[np.zeros(MARGINS), 1]
    slack_columns = -np.eye(ROWS, MARGINS)

    def objective(program: np.ndarray) -> float:
        size = program.shape[1]
        model, width = highspy.HighsLp(), size + MARGINS
        model.num_col_, model.num_row_, model.row_lower_, model.row_upper_ = width, ROWS, row_lower, row_upper
        model.col_cost_ = np.concatenate([program[COST], [RHO] * MARGINS])
        model.col_lower_, model.col_upper_ = [0.0] * width, [KAPPA / size] * size + [np.inf] * MARGINS
        matrix = np.hstack([np.vstack([program[:COST], np.ones(size)]), slack_columns])
        model.a_matrix_.start_, model.a_matrix_.index_ = list(range(0, ROWS * width + 1, ROWS)), [*range(ROWS)] * width
        model.a_matrix_.value_ = matrix.T.ravel().tolist()
        solver.passModel(model)
        solver.run()
        return solver.getObjectiveValue()

    return objective
