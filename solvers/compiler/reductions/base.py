"""What a reduction is."""

from __future__ import annotations

from abc import ABC, abstractmethod

from solvers.arrays import Array
from solvers.compiler.ir.problem import Problem
from solvers.compiler.ir.solution import Solution


class Reduction(ABC):
    """One step of the compiler. It is applied once, and keeps what it needs for the way back."""

    @abstractmethod
    def apply(self, problem: Problem) -> Problem:
        """Return a problem with the same equilibria, which is closer to a game."""

    @abstractmethod
    def invert(self, solution: Solution) -> Solution:
        """Turn a solution of the reduced problem into one of the problem that was given."""

    def row_numbers(self, rows: Array) -> Array:
        """Return the reduced problem's number for each of these rows. -1 stands for none."""
        return rows


class Extension(Reduction):
    """A reduction that adds variables and rows after those that it was given."""

    @abstractmethod
    def extended(self, problem: Problem) -> Problem:
        """Return the problem with more nodes and rows. The earlier ones keep their numbers."""

    def apply(self, problem: Problem) -> Problem:
        self._n_nodes = len(problem.graph)
        self._n_rows = len(problem.rows.forms)
        return self.extended(problem)

    def invert(self, solution: Solution) -> Solution:
        return solution._replace(
            values=solution.values[: self._n_nodes], prices=solution.prices[: self._n_rows]
        )
