"""The cases of a study, and how they travel to a worker."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Literal

from clearhub.jobs import identity
from clearhub.methods.base import Method
from clearhub.registry import Denoiser, resolve
from clearhub.registry.discovery import resolve_metric
from clearhub.registry.naming import source_of
from clearhub.studies.added_noise import OwnNoise
from clearhub.studies.conditions import Condition
from clearhub.studies.inputs import InputImage, Pixels
from clearhub.studies.study import MethodEntry

#: The version of all that a study stores.
VERSION = 1


@dataclass(frozen=True)
class SweepPoint:
    """One denoiser at one point of its sweep. Estimates made elsewhere have no name."""

    label: str
    name: Any
    #: None for those too, and on the way to a worker.
    spec: Denoiser | None
    params: dict[str, Any]
    scale: float | str | None
    strength: Any
    #: What is swept. Two parameters are joined by "; ", and their values are a list.
    parameter: str
    value: Any
    #: What tells this denoiser from any other, or from itself after an edit.
    identity: Any
    #: Its switches that are on, and that count under an operator only.
    switches: tuple[str, ...] = ()
    #: The other interpreter in which it runs.
    python: str | None = None
    is_control: bool = False


@dataclass(frozen=True)
class Metric:
    """A user's metric. Its function is held as a denoiser's is, since both have a provenance."""

    column: str
    name: Any
    #: None on the way to a worker.
    spec: Denoiser | None
    better: Literal["higher", "lower"] | None = None


@dataclass(frozen=True)
class Case:
    entry: MethodEntry
    title: str
    method: Method
    #: Where its result is saved, from the output folder.
    file: str | None = None


@dataclass(frozen=True)
class CaseGroup:
    """The cases that share one estimate: all methods of one point on one noisy image."""

    image: InputImage
    condition: Condition
    point: SweepPoint
    #: The name under which the noisy image is stored, and each method's result.
    scene: str
    cases: dict[str, Case]
    metrics: list[Metric]
    #: What was made elsewhere of each repeat.
    estimates: tuple[Pixels, ...] = ()
    #: Where it saves each repeat's noisy input, from the output folder.
    noisy_files: tuple[str, ...] = ()
    #: Whether its denoisers and metrics have yet to be looked up by their names.
    is_packed: bool = False

    def code(self, case: Case) -> list[tuple[Any, Denoiser]]:
        """Give a case's denoiser, guide and metrics as the study names them, each with its spec."""
        guide = getattr(case.method, "guide", None)
        pairs = [(source_of(self.point.name), self.point.spec), (case.entry.guide, guide)]
        pairs += [(metric.name, metric.spec) for metric in self.metrics]
        added = self.condition.added
        if isinstance(added, OwnNoise):
            pairs.append((added.name, added.spec))
        return [(name, spec) for name, spec in pairs if isinstance(spec, Denoiser)]

    @property
    def input_files(self) -> list[Path]:
        return [*self.image.files, *(file for each in self.estimates for file in each.files)]

    def is_live(self, case: Case) -> bool:
        names = [name for name, _ in self.code(case)]
        return identity.is_live(names, [self.point.params, self.condition.operator])

    def packed(self) -> "CaseGroup":
        """Give this group for a worker. Denoisers go by name, if they have one."""
        if any(map(self.is_live, self.cases.values())):
            return self
        cases = self.cases.items()
        return replace(
            self,
            point=replace(self.point, spec=None),
            cases={key: replace(case, method=case.entry.make_method()) for key, case in cases},
            metrics=[replace(metric, spec=None) for metric in self.metrics],
            is_packed=True,
        )

    @contextmanager
    def unpacked(self, plugins: identity.Plugins) -> Iterator["CaseGroup"]:
        if not self.is_packed:
            yield self
            return
        point = self.point
        cases = self.cases.items()
        with plugins.loaded():
            spec = None if point.name is None else resolve(point.name, point.params, point.python)
            metrics = [
                replace(metric, spec=Denoiser(metric.name, resolve_metric(metric.name)))
                for metric in self.metrics
            ]
            yield replace(
                self,
                point=replace(point, spec=spec),
                cases={key: replace(case, method=case.method.resolved()) for key, case in cases},
                metrics=metrics,
                is_packed=False,
            )
