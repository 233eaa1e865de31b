"""From a study to its cases, all checked before any work."""

import functools
import hashlib
import itertools
import json
import math
import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from clearhub.errors import FieldError, InputError, suggest
from clearhub.jobs import identity, paths, records
from clearhub.jobs.config import Source
from clearhub.methods import METHODS
from clearhub.methods.base import Plain
from clearhub.notices import Flags
from clearhub.registry import Denoiser, resolve
from clearhub.registry.discovery import METRIC, resolve_metric
from clearhub.registry.loading import split_reference
from clearhub.registry.naming import source_of
from clearhub.registry.spec import check_params, has_strength
from clearhub.settings import Settings
from clearhub.studies.cases import VERSION, Case, CaseGroup, Metric, SweepPoint
from clearhub.studies.conditions import Condition, conditions_of
from clearhub.studies.inputs import InputImage, find_estimates, find_images
from clearhub.studies.results import RESERVED, setting
from clearhub.studies.study import DenoiserEntry, MethodEntry, Study

MAX_CASES = 20_000
MAX_RUNS = 200_000
IMAGES = "images"
#: Stands in a key for a script's own object.
_OBJECT = "object"


@dataclass(frozen=True)
class Design:
    study: Study
    output: Path
    images: list[InputImage]
    groups: list[CaseGroup]
    flags: Flags
    plugins: identity.Plugins

    @functools.cached_property
    def versions(self) -> dict[str, str]:
        code = (each for g in self.groups for case in g.cases.values() for each in g.code(case))
        return records.versions({id(spec): (name, spec) for name, spec in code}.values())


def design(source: Source) -> Design:
    with source.blaming():
        if "denoiser" in source.values:
            hint = "A study has a list, 'denoisers'. To run a job, use `clearhub run`."
            raise FieldError(f"There is no key 'denoiser'. {hint}", ("denoiser",))
        study = Study.parse(source.values)
        Settings.of(
            sigma=study.sigma, noise=study.noise, workers=study.workers, scheduler=study.scheduler
        )
    for name in ("sigma", "noise"):
        with source.blaming(name):
            anchored = paths.anchor_noise(getattr(study, name), source.base)
            study = study.model_copy(update={name: anchored})
    plugins = source.load_plugins(study.plugins)
    points = []
    for number, entry in enumerate(study.denoisers):
        with source.blaming("denoisers", number):
            _refuse_size(study, *map(len, _swept(entry, study).values()))
            points.append(list(_sweep(entry, study, source.base, plugins)))
    with source.blaming("denoisers"):
        _refuse_repeats("denoisers", [each[0].label for each in points])
    with source.blaming("methods"):
        _check_methods(study.methods, [sweep[0].spec for sweep in points if sweep[0].spec])
        methods = [_method(entry, source.base, plugins) for entry in study.methods]
    with source.blaming("metrics"):
        metrics = [_metric(each, source.base) for each in study.metrics]
        _refuse_repeats("metrics", [metric.column for metric in metrics], "name")
    with source.blaming("degrade"):
        conditions = conditions_of(study.degrade, source.base)
    with source.blaming("output"):
        output = paths.absolute(study.output, source.base)
        paths.check_writable(output)
    images = find_images(source, study, output)
    estimates = {}
    for number, (entry, [first, *_]) in enumerate(zip(study.denoisers, points, strict=True)):
        with source.blaming("denoisers", number):
            estimates[first.label] = find_estimates(images, entry.estimates, source.base, study)
            if not any(_applies(case, first) for case, _ in methods):
                raise InputError("estimates cannot be run again. Add the method plain or guided.")
    with source.blaming():
        _refuse_size(study, len(images), len(conditions), sum(map(len, points)))
    # What only some studies ask for stays out of the others' keys, so their cases are kept.
    asked = [_with_files([_what(m.name, m.spec, plugins, m.column)]) for m in metrics if m.spec]
    if study.audit:
        asked.append("audit")
    groups = []
    taken = _Taken()
    for (n, image), condition in itertools.product(enumerate(images), conditions):
        scene = _scene(study, image, condition)
        for point in itertools.chain(*points):
            estimate = estimates[point.label][n]
            cases = {}
            own = [*asked, *([estimate.digest] if estimate else [])]
            for case, key in (pair for pair in methods if _applies(pair[0], point)):
                file = taken.file(image, condition, point, case) if study.save else None
                cases[taken.key([scene, point.identity, *key, *own])] = replace(case, file=file)
            # Each method has its own best strength, and so its own estimate.
            shared = [{k: c} for k, c in cases.items()] if point.strength == "auto" else [cases]
            groups += [
                CaseGroup(image, condition, point, scene, each, metrics, estimate)
                for each in shared
            ]
    names = [source_of(each[0].name) for each in points] + [case.entry.guide for case, _ in methods]
    names += [metric.name for metric in metrics]
    return Design(study, output, images, groups, source.flags, identity.Plugins.of(plugins, names))


def _scene(study: Study, image: InputImage, condition: Condition) -> str:
    shared = study.model_dump(
        include={"sigma", "axes", "series", "repeats", "seed", "data_range", "clip"}
    )
    if any(identity.named_files(study.sigma)):
        shared["sigma"] = _with_files([study.sigma])
    noise = study.noise
    operator = _with_files(condition.operator)
    noise = _with_files([noise]) if any(identity.named_files(noise)) else noise
    more = ["clipped"] if condition.clip else []
    if operator == _OBJECT:
        more.append(condition.title)
    return _digest([VERSION, image.digests, condition.noise, operator, noise, shared, *more])


class _Taken:
    """Gives every case a key and a file of its own, even where two images or entries are alike."""

    def __init__(self) -> None:
        self._counts = Counter[str]()

    def key(self, parts: list[Any]) -> str:
        key = _digest(parts)
        self._counts[key] += 1
        return key if self._counts[key] == 1 else _digest([key, self._counts[key]])

    def file(self, image: InputImage, condition: Condition, point: SweepPoint, case: Case) -> str:
        where = setting({"parameter": point.parameter, "value": point.value})
        parts = [
            image.name,
            condition.title if condition.noise else "",
            point.label,
            case.title,
            where,
        ]
        words = (re.sub(r"[^A-Za-z0-9.]+", "-", p.replace("σ", "sigma")).strip("-.") for p in parts)
        name = "_".join(word[:44] for word in words if word) or "result"
        self._counts[name.lower()] += 1
        count = self._counts[name.lower()]
        if count > 1:
            name += f"~{count}"
        return f"{IMAGES}/{name}.tif"


def _applies(case: Case, point: SweepPoint) -> bool:
    method = case.method
    if point.name is not None or isinstance(method, Plain):
        return True
    return "estimate" in method.keywords and case.entry.guide != "self"


def _swept(entry: DenoiserEntry, study: Study) -> dict[str, list[Any]]:
    strengths = entry.strengths or (None if entry.sweep else study.strengths)
    return {
        name: list({id(v) if identity.is_live([], v) else repr(v): v for v in values}.values())
        for name, values in (
            ({"strength": strengths} if strengths else {}) | (entry.sweep or {})
        ).items()
    }


def _sweep(
    entry: DenoiserEntry, study: Study, base: Path, plugins: list[str]
) -> Iterator[SweepPoint]:
    name = entry.name
    if name is None:
        yield SweepPoint(entry.label or "", None, None, {}, None, None, "strength", None, None)
        return
    denoiser = paths.anchor_denoiser(entry.declared("scale"), base)
    name = source_of(denoiser)
    python = entry.python or (study.python if entry.is_reference else None)
    python = paths.anchor_program(python, base)
    swept = _swept(entry, study)
    for place, values in enumerate(itertools.product(*swept.values())):
        own = dict(zip(swept, values, strict=True))
        strength = own.pop("strength", None)
        params = paths.anchor_params(entry.params | own, base)
        spec = resolve(denoiser, params, python)
        check_params(spec, params)
        fixed = strength is not None and not has_strength(spec, params)
        if fixed and entry.strengths:
            raise InputError(f"strengths would have no effect on {spec.name!r}. Use sweep.")
        label = entry.label or (entry.name if isinstance(name, str) else spec.name)
        parameter = "; ".join(swept)
        value = list(values) if len(values) > 1 else values[0]
        if fixed:
            strength = None
            value = None
        # Two objects among the params may print alike.
        live = identity.is_live([], params)
        what = [_OBJECT, label, place] if live else _what(name, spec, plugins, label)
        on = tuple(switch for switch in ("prior", "nonnegative") if getattr(entry, switch))
        key = _with_files([what, params, entry.scale, parameter, value, *on])
        if python or denoiser is not name:
            key = [key, python, None if live or what[0] == _OBJECT else denoiser]
        yield SweepPoint(
            label, denoiser, spec, params, entry.scale, strength, parameter, value, key, on, python
        )
        if fixed:
            return


def _metric(given: Any, base: Path) -> Metric:
    name = paths.anchor_source(given, base)
    function = resolve_metric(name)
    reference = split_reference(name) if isinstance(name, str) else None
    if not isinstance(name, str):
        inner = getattr(function, "func", function)
        column = getattr(inner, "__name__", type(inner).__name__)
    elif reference:
        column = reference[1].rpartition(".")[2]
    else:
        column = name
        name = METRIC + name
    if column in RESERVED:
        raise InputError(f"A study has a column {column!r} already. Rename the metric's function.")
    return Metric(column, name, Denoiser(name if isinstance(name, str) else column, function))


def _method(entry: MethodEntry, base: Path, plugins: list[str]) -> tuple[Case, list[Any]]:
    """Give a method's case, and what tells it from any other."""
    guide = paths.anchor_denoiser(entry.guide, base)
    anchored = entry.model_copy(update={"guide": guide})
    options = entry.options
    method = anchored.make_method().resolved()
    spec = getattr(method, "guide", None)
    if isinstance(spec, Denoiser):
        options["guide"] = _with_files([_what(guide, spec, plugins, entry.title)])
    return Case(anchored, entry.title, method), [entry.name, options]


def _what(name: Any, spec: Denoiser, plugins: list[str], label: str) -> Any:
    """Describe a denoiser. An object is never reused, so its label need only tell it apart."""
    if identity.is_live([name]):
        return [_OBJECT, label]
    # A plugin file counts only for the denoisers that come from it.
    home = getattr(getattr(spec.function, "__code__", None), "co_filename", None)
    return [name, home if home in plugins else None]


def _with_files(value: Any) -> Any:
    if value is not None and not isinstance(value, dict | list):  # A script's own operator.
        return _OBJECT
    return [value, list(identity.hashes(value).values())]


def _digest(value: Any) -> str:
    text = json.dumps(records.plain(value), sort_keys=True)
    return hashlib.sha256(text.encode()).hexdigest()[:20]


def _refuse_repeats(what: str, labels: list[str], cure: str = "label") -> None:
    repeated = [label for label, count in Counter(labels).items() if count > 1]
    if repeated:
        raise InputError(f"Two {what} are called {repeated[0]!r}. Give each its own {cure}.")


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


def _refuse_size(study: Study, *counts: int) -> None:
    cases = math.prod(counts) * len(study.methods)
    if cases > MAX_CASES or cases * study.repeats > MAX_RUNS:
        raise InputError(
            f"The study has {cases:,} cases with {study.repeats:,} repeat(s) each. The limit is "
            f"{MAX_CASES:,} cases, and {MAX_RUNS:,} with their repeats. Split it."
        )
