"""Every method's image for one noisy input, from one estimate."""

import functools
import itertools
import time
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

from clearhub.arrays import Array, Index
from clearhub.comparison.study import BOOSTS, REFITS, Method
from clearhub.errors import collect_warnings
from clearhub.methods.covariant import Projection, covariant_refit
from clearhub.operators import Identity
from clearhub.pipeline.canvas import Canvas
from clearhub.pipeline.correction import Piece, Tangent, correct_with
from clearhub.pipeline.diagnosis import Evidence
from clearhub.pipeline.planning import Plan
from clearhub.pipeline.recipe import Recipe
from clearhub.pipeline.refitting import diagnose
from clearhub.protocols import Operator
from clearhub.settings import Boosting


@dataclass
class Cost:
    """What a piece of work took. A method bears its own and the estimate's."""

    calls: int = 0
    seconds: float = 0.0
    warnings: list[str] = field(default_factory=list)

    def add(self, other: "Cost") -> None:
        self.calls, self.seconds = self.calls + other.calls, self.seconds + other.seconds
        self.warnings += [message for message in other.warnings if message not in self.warnings]


@dataclass(frozen=True)
class Output:
    image: Array
    cost: Cost
    rho: float | None


class _Block:
    """One block's estimate, and each further piece of work on it, done once."""

    def __init__(
        self, recipe: Recipe, y: Array, operator: Operator | None, linearize: bool
    ) -> None:
        self.recipe, self.y, self._forward = recipe, y, (operator or Identity()).forward
        self._point, self._done = recipe.point(y, operator), dict[Any, tuple[Any, Cost]]()
        with collect_warnings() as warnings:
            start = time.perf_counter()
            self.tangent = Tangent(recipe, y, operator) if linearize else None
            self._estimator = self.tangent.estimator if self.tangent else recipe.estimator(operator)
            self._first = (
                self.tangent.inner.estimate if self.tangent else self._estimator(self._point)
            )
        self.cost = Cost(self._estimator.calls, time.perf_counter() - start, warnings)

    def once(self, key: Any, work: Callable[[], Any], bill: Cost) -> Any:
        if key not in self._done:
            start, calls = time.perf_counter(), self._estimator.calls
            with collect_warnings() as warnings:
                result = work()
            self._done[key] = (
                result,
                Cost(self._estimator.calls - calls, time.perf_counter() - start, warnings),
            )
        result, cost = self._done[key]
        bill.add(self.cost)
        bill.add(cost)
        return result

    def piece(self, method: str) -> Piece:
        assert self.tangent is not None
        return correct_with(self.tangent, replace(self.recipe, method=method), self.y)

    def image(self, method: Method) -> Array:
        if method.name == "plain":
            return self.recipe.noise.restore(self._first)
        if method.name not in BOOSTS:
            assert self.tangent is not None
            return self.tangent.own_method(method.name)
        boosting = Boosting.parse({"method": method.name, **method.options})

        def estimator(y: Array) -> Array:
            return self._first if y is self._point else self._estimator(y)

        iterates = boosting.iteration(estimator, self._forward, self._point)
        return self.recipe.noise.restore(next(itertools.islice(iterates, boosting.steps - 1, None)))


class Shared:
    """The estimate of `y` under one recipe for each problem."""

    def __init__(self, y: Array, plan: Plan, recipes: list[Recipe], methods: list[Method]) -> None:
        self._y, self._plan, seen = y, plan, plan.observation
        linearize = any(method.name not in ("plain", *BOOSTS) for method in methods)
        self._blocks: list[list[tuple[Index, _Block]]] = [
            [
                (at, _Block(recipe, seen.take(y, at), seen.of(at), linearize))
                for at in problem.blocks
            ]
            for problem, recipe in zip(plan.problems, recipes, strict=True)
        ]

    def output(self, method: Method) -> Output:
        canvas, bill, rhos = Canvas(self._y, self._plan), Cost(), []
        for number, blocks in enumerate(self._blocks):
            if method.name in REFITS:
                rhos.append(self._refit(number, method, canvas, bill))
                continue
            for at, block in blocks:
                canvas[at] = block.once(method.title, functools.partial(block.image, method), bill)
        return Output(canvas.array, bill, sum(rhos) / len(rhos) if rhos else None)

    def _refit(self, number: int, method: Method, canvas: Canvas, bill: Cost) -> float:
        blocks = self._blocks[number]
        pieces = [
            b.once(method.name, functools.partial(b.piece, method.name), bill) for _, b in blocks
        ]
        recipe = replace(blocks[0][1].recipe, rho=1.0 if method.name == "invariant" else method.rho)
        rho = recipe.choose_rho(sum((piece.projection for piece in pieces), Projection()))
        evidence = sum((piece.evidence for piece in pieces), Evidence())
        with collect_warnings() as doubts:
            diagnose(self._y, self._plan, self._plan.problems[number], recipe, evidence, rho)
        bill.add(Cost(warnings=doubts))
        for (at, _), piece in zip(blocks, pieces, strict=True):
            canvas[at] = covariant_refit(piece.estimate, piece.correction, rho)
        return rho
