"""From a study to its cases, all checked before any work."""

import functools
import itertools
import math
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
from clearhub.studies.added_noise import OwnNoise
from clearhub.studies.cases import VERSION, Case, CaseGroup, Metric, SweepPoint
from clearhub.studies.conditions import Condition, conditions_of
from clearhub.studies.controls import CONTROLS, NOISY, Control
from clearhub.studies.criteria import Criterion, criterion_of
from clearhub.studies.inputs import InputImage, Pixels, find_estimates, find_images
from clearhub.studies.names import Names, digest
from clearhub.studies.results import RESERVED
from clearhub.studies.study import DenoiserEntry, MethodEntry, MetricEntry, Study

MAX_CASES = 20_000
MAX_RUNS = 200_000
#: Stands in a key for a script's own object.
_OBJECT = "object"


@dataclass(frozen=True)
class Design:
    study: Study
    output: Path
    images: list[InputImage]
    groups: list[CaseGroup]
    controls: list[CaseGroup]
    criterion: Criterion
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
    with source.blaming("methods"):
        usual = _methods(study.methods, source.base, plugins)
    entries = []
    for number, entry in enumerate(study.denoisers):
        with source.blaming("denoisers", number):
            entries.append(_entry(entry, usual, study, source.base, plugins))
    with source.blaming("denoisers"):
        _refuse_repeats("denoisers", [entry.points[0].label for entry in entries])
    with source.blaming("methods"):
        _check_known(usual, entries)
    with source.blaming("metrics"):
        metrics = [_metric(each, source.base) for each in study.metrics]
        _refuse_repeats("metrics", [metric.column for metric in metrics], "name")
    with source.blaming("rank_by"):
        criterion = criterion_of(study, metrics)
    with source.blaming("degrade"):
        conditions = conditions_of(study.degrade, source.base)
    with source.blaming("output"):
        output = paths.absolute(study.output, source.base)
        paths.check_writable(output)
    images = find_images(source, study, output)
    with source.blaming():
        cases = sum(len(entry.points) * len(entry.methods) for entry in entries)
        _refuse_size(study, len(images) * len(conditions) * cases)

    grid = _Grid(study, images, conditions, metrics, plugins)
    estimates = []
    for number, entry in enumerate(study.denoisers):
        with source.blaming("denoisers", number):
            estimates.append(grid.estimates(entry.estimates, source.base))
    groups: list[CaseGroup] = []
    controls = []
    control_entries = [_control(control, plugins) for control in CONTROLS.values()]
    for number in range(len(grid.scenes)):
        for each, theirs in zip(entries, estimates, strict=True):
            groups += grid.groups(number, each, theirs[number])
        controls += [group for each in control_entries for group in grid.groups(number, each)]
    names = [name for g in groups for case in g.cases.values() for name, _ in g.code(case)]
    used = identity.Plugins.of(plugins, {id(name): name for name in names}.values())
    return Design(study, output, images, groups, controls, criterion, source.flags, used)


#: A method's case, and what tells it from any other.
_Method = tuple[Case, list[Any]]


@dataclass(frozen=True)
class _Entry:
    points: list[SweepPoint]
    methods: list[_Method]


def _entry(
    entry: DenoiserEntry, usual: list[_Method], study: Study, base: Path, plugins: list[str]
) -> _Entry:
    _refuse_size(study, len(usual) * math.prod(map(len, _swept(entry, study).values())))
    points = list(_sweep(entry, study, base, plugins))
    methods = _methods(entry.methods, base, plugins) if entry.methods else usual
    if entry.methods:
        _check_known(methods, [_Entry(points, methods)])
    methods = [method for method in methods if _applies(method[0], points[0])]
    if not methods:
        raise InputError("estimates cannot be run again. Add the method plain or guided.")
    return _Entry(points, methods)


def _control(control: Control, plugins: list[str]) -> _Entry:
    spec = resolve(control.denoiser, {})
    key = ["control", control.name]
    point = SweepPoint(control.name, control.denoiser, spec, {}, None, None, "", None, key)
    methods = _methods([MethodEntry(name=control.method)], Path(), plugins)
    return _Entry([replace(point, is_control=True)], methods)


class _Grid:
    """Every image under every condition, and the groups of cases on each of those *scenes*."""

    def __init__(
        self,
        study: Study,
        images: list[InputImage],
        conditions: list[Condition],
        metrics: list[Metric],
        plugins: list[str],
    ) -> None:
        self._study = study
        self._metrics = metrics
        self._names = Names()
        self.scenes = list(itertools.product(images, conditions))
        self._keys = [_scene(study, *scene) for scene in self.scenes]
        self._noisy_files = [
            tuple(
                self._names.noisy_file(image, condition if conditions[1:] else None, repeat)
                for repeat in range(study.repeats)
            )
            for image, condition in self.scenes
        ]
        # What only some studies ask for stays out of the others' keys, so their cases are kept.
        described = [_what(m.name, m.spec, plugins, m.column) for m in metrics if m.spec]
        self._asked = [_with_files([what]) for what in described]
        if study.audit:
            self._asked.append("audit")
        if not study.pool:
            self._asked.append("no pool")

    def estimates(self, place: Any, base: Path) -> list[tuple[Pixels, ...]]:
        """Give what was made elsewhere of each scene's repeats."""
        noisy = []
        for (image, _), files in zip(self.scenes, self._noisy_files, strict=True):
            for file in map(Path, files):
                saved = replace(image, name=file.stem, path=Path("/saved") / file)
                noisy.append(saved if self._study.degrade else image)
        found = iter(find_estimates(noisy, place, base, self._study))
        by_scene = (itertools.islice(found, self._study.repeats) for _ in self.scenes)
        return [tuple(filter(None, repeats)) for repeats in by_scene]

    def groups(
        self, number: int, entry: _Entry, estimates: tuple[Pixels, ...] = ()
    ) -> Iterator[CaseGroup]:
        image, condition = self.scenes[number]
        scene = self._keys[number]
        own = [*self._asked, *(estimate.digest for estimate in estimates)]
        for point in entry.points:
            cases = {}
            for case, key in entry.methods:
                is_saved = self._study.save and not point.is_control
                file = self._names.file(image, condition, point, case) if is_saved else None
                cases[self._names.key([scene, point.identity, *key, *own])] = replace(
                    case, file=file
                )
            saves_noisy = self._study.save and point.is_control and point.label == NOISY.name
            files = self._noisy_files[number] if saves_noisy else ()
            # Each method has its own best strength, and so its own estimate.
            shared = [{k: c} for k, c in cases.items()] if point.strength == "auto" else [cases]
            for each in shared:
                yield CaseGroup(
                    image, condition, point, scene, each, self._metrics, estimates, files
                )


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
    if operator == _OBJECT or isinstance(condition.added, OwnNoise):
        more.append(condition.title)
    added = condition.added.identity if condition.added else None
    if isinstance(added, str):
        added = _with_files([added])
    return digest([VERSION, image.digests, added, operator, noise, shared, *more])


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


def _metric(entry: MetricEntry, base: Path) -> Metric:
    name = paths.anchor_source(entry.name, base)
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
    better = entry.better or getattr(function, "better", None)
    if better not in ("higher", "lower", None):
        raise InputError(f"The metric {column!r} has better = {better!r}. That is higher or lower.")
    spec = Denoiser(name if isinstance(name, str) else column, function)
    return Metric(column, name, spec, better)


def _methods(entries: list[MethodEntry], base: Path, plugins: list[str]) -> list[_Method]:
    _refuse_repeats("methods", [entry.title for entry in entries])
    _refuse_repeats(
        "methods", [entry.model_copy(update={"label": None}).title for entry in entries]
    )
    return [_method(entry, base, plugins) for entry in entries]


def _method(entry: MethodEntry, base: Path, plugins: list[str]) -> _Method:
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


def _refuse_repeats(what: str, labels: list[str], cure: str = "label") -> None:
    repeated = [label for label, count in Counter(labels).items() if count > 1]
    if repeated:
        raise InputError(f"Two {what} are called {repeated[0]!r}. Give each its own {cure}.")


def _check_known(methods: list[_Method], entries: list[_Entry]) -> None:
    specs = filter(None, (entry.points[0].spec for entry in entries))
    known = {*METHODS, *(name for spec in specs for name in spec.methods)}
    for case, _ in methods:
        name = case.entry.name
        if name not in known:
            raise InputError(
                f"No denoiser of this study has the method {name!r}. {suggest(name, known)}"
            )


def _refuse_size(study: Study, cases: int) -> None:
    if cases > MAX_CASES or cases * study.repeats > MAX_RUNS:
        raise InputError(
            f"The study has {cases:,} cases with {study.repeats:,} repeat(s) each. The limit is "
            f"{MAX_CASES:,} cases, and {MAX_RUNS:,} with their repeats. Split it."
        )
