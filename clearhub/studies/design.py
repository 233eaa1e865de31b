"""From a study to its cases, all checked before any work."""

import hashlib
import itertools
import json
import math
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from clearhub.errors import FieldError, InputError, suggest
from clearhub.jobs import identity, paths, records
from clearhub.jobs.config import Source
from clearhub.methods import METHODS
from clearhub.methods.base import Method
from clearhub.noise import Noise
from clearhub.notices import Flags
from clearhub.registry import Denoiser, resolve
from clearhub.registry.spec import check_params, has_strength
from clearhub.settings import Settings
from clearhub.studies.inputs import Condition, InputImage, find_images
from clearhub.studies.study import DenoiserEntry, MethodEntry, Study

#: The version of all that a study stores.
VERSION = 1
MAX_CASES, MAX_RUNS = 20_000, 200_000
_BY_NAME = Denoiser("by name", abs)


@dataclass(frozen=True)
class SweepPoint:
    """One denoiser at one point of its sweep."""

    label: str
    name: Any
    spec: Denoiser
    params: dict[str, Any]
    scale: float | None
    parameter: str
    value: Any
    #: What tells this denoiser from any other, or from itself after an edit.
    identity: Any

    @property
    def strength(self) -> float | None:
        return self.value if self.parameter == "strength" else None


@dataclass(frozen=True)
class Case:
    entry: MethodEntry
    title: str
    method: Method


@dataclass(frozen=True)
class CaseGroup:
    """The cases that share one estimate: all methods of one point on one noisy image."""

    image: InputImage
    condition: Condition
    point: SweepPoint
    #: The name under which the noisy image is stored, and each method's result.
    scene: str
    cases: dict[str, Case]

    def denoisers(self, case: Case) -> list[tuple[Any, Denoiser]]:
        """Give a case's denoiser and guide as the study names them, each with its spec."""
        guide = getattr(case.method, "guide", None)
        guides = [(case.entry.guide, guide)] if isinstance(guide, Denoiser) else []
        return [(self.point.name, self.point.spec), *guides]

    def is_live(self, case: Case) -> bool:
        names = [name for name, _ in self.denoisers(case)]
        return identity.is_live(names, [self.point.params, self.condition.operator])

    def packed(self) -> "CaseGroup":
        """Give this group for a worker. Denoisers go by name, if they have one."""
        if any(map(self.is_live, self.cases.values())):
            return self
        cases = {key: replace(c, method=c.entry.make_method()) for key, c in self.cases.items()}
        return replace(self, point=replace(self.point, spec=_BY_NAME), cases=cases)

    @contextmanager
    def unpacked(self, plugins: identity.Plugins) -> Iterator["CaseGroup"]:
        if self.point.spec != _BY_NAME:
            yield self
            return
        with plugins.loaded():
            point = replace(self.point, spec=resolve(self.point.name, self.point.params))
            cases = {key: replace(c, method=c.method.resolved()) for key, c in self.cases.items()}
            yield replace(self, point=point, cases=cases)


@dataclass(frozen=True)
class Design:
    study: Study
    output: Path
    images: list[InputImage]
    groups: list[CaseGroup]
    flags: Flags
    plugins: identity.Plugins


def design(source: Source) -> Design:
    with source.blaming():
        if "denoiser" in source.values:
            hint = "A study has a list, 'denoisers'. To run a job, use `clearhub run`."
            raise FieldError(f"There is no key 'denoiser'. {hint}", ("denoiser",))
        study = Study.parse(source.values)
        Settings.of(
            sigma=study.sigma, noise=study.noise, workers=study.workers, scheduler=study.scheduler
        )
    with source.blaming("noise"):
        study = study.model_copy(update={"noise": paths.anchor_noise(study.noise, source.base)})
    plugins = source.load_plugins(study.plugins)
    points = []
    for number, entry in enumerate(study.denoisers):
        with source.blaming("denoisers", number):
            points.append(list(_sweep(entry, study, source.base, plugins)))
    with source.blaming("denoisers"):
        _refuse_repeats("denoisers", [each[0].label for each in points])
    with source.blaming("methods"):
        _check_methods(study.methods, [each[0].spec for each in points])
        methods = [_method(entry, source.base, plugins) for entry in study.methods]
    with source.blaming("degrade"):
        conditions = _conditions(study, source.base)
    with source.blaming("output"):
        paths.check_writable(output := paths.absolute(study.output, source.base))
    images = find_images(source, study, output)
    with source.blaming():
        _refuse_size(study, len(images), len(conditions), sum(map(len, points)))
    shared = study.model_dump(
        include={"sigma", "axes", "series", "repeats", "seed", "data_range", "clip"}
    )
    operator = _with_files(conditions[0].operator)  # Conditions differ in their noise only.
    noise = _with_files([study.noise]) if any(identity.named_files(study.noise)) else study.noise
    groups = []
    for image, condition in itertools.product(images, conditions):
        scene = _digest([VERSION, image.digests, condition.noise, operator, noise, shared])
        for point in itertools.chain(*points):
            cases = {_digest([scene, point.identity, *key]): case for case, key in methods}
            groups.append(CaseGroup(image, condition, point, scene, cases))
    names = [each[0].name for each in points] + [case.entry.guide for case, _ in methods]
    return Design(study, output, images, groups, source.flags, identity.Plugins.of(plugins, names))


def _sweep(
    entry: DenoiserEntry, study: Study, base: Path, plugins: list[str]
) -> Iterator[SweepPoint]:
    name = entry.name
    name = paths.anchor_source(name, base) if isinstance(name, str) else name
    [(parameter, values)] = (
        entry.sweep or {"strength": entry.strengths or study.strengths}
    ).items()
    for place, value in enumerate(
        {repr(v) if not identity.is_live([], v) else id(v): v for v in values}.values()
    ):
        swept = {parameter: value} if entry.sweep else {}
        params = paths.anchor_params(entry.params | swept, base)
        spec = resolve(name, params)
        check_params(spec, params)
        fixed = not swept and not has_strength(spec, params)
        if fixed and entry.strengths:
            raise InputError(f"strengths would have no effect on {spec.name!r}. Use sweep.")
        label = entry.label or (entry.name if isinstance(name, str) else spec.name)
        value = None if fixed else value
        # Two objects among the params may print alike.
        what = (
            _what(name, spec, plugins, label)
            if not identity.is_live([], params)
            else ["object", label, place]
        )
        key = _with_files([what, params, entry.scale, parameter, value])
        yield SweepPoint(label, name, spec, params, entry.scale, parameter, value, key)
        if fixed:
            return


def _method(entry: MethodEntry, base: Path, plugins: list[str]) -> tuple[Case, list[Any]]:
    """Give a method's case, and what tells it from any other."""
    guide = paths.anchor_source(entry.guide, base) if isinstance(entry.guide, str) else entry.guide
    own, options = entry.model_copy(update={"guide": guide}), entry.options
    method = own.make_method().resolved()
    if isinstance(spec := getattr(method, "guide", None), Denoiser):
        options["guide"] = _with_files([_what(guide, spec, plugins, entry.title)])
    return Case(own, entry.title, method), [entry.name, options]


def _what(name: Any, spec: Denoiser, plugins: list[str], label: str) -> Any:
    """Describe a denoiser. An object is never reused, so its label need only tell it apart."""
    if identity.is_live([name]):
        return ["object", label]
    # A plugin file counts only for the denoisers that come from it.
    home = getattr(getattr(spec.function, "__code__", None), "co_filename", None)
    return [name, home if home in plugins else None]


def _with_files(value: Any) -> Any:
    if value is not None and not isinstance(value, dict | list):  # A script's own operator.
        return "object"
    return [value, list(identity.hashes(value).values())]


def _digest(value: Any) -> str:
    return hashlib.sha256(json.dumps(records.plain(value), sort_keys=True).encode()).hexdigest()[
        :20
    ]


def _refuse_repeats(what: str, labels: list[str]) -> None:
    if repeated := [label for label, count in Counter(labels).items() if count > 1]:
        raise InputError(f"Two {what} are called {repeated[0]!r}. Give each its own label.")


def _check_methods(methods: list[MethodEntry], specs: list[Denoiser]) -> None:
    known = {*METHODS, *(name for spec in specs for name in spec.methods)}
    for method in methods:
        if method.name not in known:
            raise InputError(
                f"No denoiser of this study has the method {method.name!r}. "
                f"{suggest(method.name, known)}"
            )
    _refuse_repeats("methods", [method.title for method in methods])
    _refuse_repeats(
        "methods", [method.model_copy(update={"label": None}).title for method in methods]
    )


def _conditions(study: Study, base: Path) -> list[Condition]:
    if study.degrade is None:
        return [Condition()]
    noises = study.degrade.noise or [Noise(read_noise=sigma) for sigma in study.degrade.sigma or ()]
    operator = paths.anchor_operator(study.degrade.operator, base)
    return [Condition(noise, operator) for noise in dict.fromkeys(noises)]


def _refuse_size(study: Study, *counts: int) -> None:
    cases = math.prod(counts) * len(study.methods)
    if cases > MAX_CASES or cases * study.repeats > MAX_RUNS:
        raise InputError(
            f"The study has {cases:,} cases with {study.repeats:,} repeat(s) each. The limit is "
            f"{MAX_CASES:,} cases, and {MAX_RUNS:,} with their repeats. Split it."
        )
