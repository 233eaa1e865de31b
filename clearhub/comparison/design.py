"""From a study to its cases, all checked before any work."""

import hashlib
import itertools
import json
import math
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from clearhub import io
from clearhub.comparison.study import METHODS, Contender, Method, Study
from clearhub.comparison.subjects import Condition, Subject, find_subjects
from clearhub.errors import FieldError, InputError, suggest
from clearhub.jobs import paths, records
from clearhub.jobs.config import Source
from clearhub.noise import Noise
from clearhub.registry import Denoiser, is_callers_own, resolve
from clearhub.registry.spec import check_params, has_strength
from clearhub.settings import Settings

#: The version of all that a study stores.
VERSION = 1
MAX_CASES, MAX_RUNS = 20_000, 200_000


@dataclass(frozen=True)
class Setting:
    """One denoiser at one point of its sweep."""

    label: str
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
class Unit:
    """The cases that share one estimate: all methods of one setting on one noisy image."""

    subject: Subject
    condition: Condition
    setting: Setting
    #: The name under which the noisy image is stored, and each method's result.
    scene: str
    cases: dict[str, Method]


@dataclass(frozen=True)
class Design:
    study: Study
    output: Path
    subjects: list[Subject]
    units: list[Unit]


def design(source: Source) -> Design:
    with source.blaming():
        if "denoiser" in source.values:
            hint = "A study has a list, 'denoisers'. To run a job, use `clearhub run`."
            raise FieldError(f"There is no key 'denoiser'. {hint}", ("denoiser",))
        study = Study.parse(source.values)
        Settings.parse(
            {
                "sigma": study.sigma,
                "noise": study.noise,
                "workers": study.workers,
                "scheduler": study.scheduler,
            }
        )
    plugins = source.load_plugins(study.plugins)
    settings = []
    for number, contender in enumerate(study.denoisers):
        with source.blaming("denoisers", number):
            settings.append(list(_settings(contender, study, source.base, plugins)))
    with source.blaming("denoisers"):
        _refuse_repeats("denoisers", [each[0].label for each in settings])
    with source.blaming("methods"):
        _check_methods(study.methods, [each[0].spec for each in settings])
    with source.blaming("degrade"):
        conditions = _conditions(study, source.base)
    with source.blaming("output"):
        paths.check_writable(output := paths.absolute(study.output, source.base))
    subjects = find_subjects(source, study, output)
    with source.blaming():
        _refuse_size(study, len(subjects), len(conditions), sum(map(len, settings)))
    shared = study.model_dump(
        include={"sigma", "axes", "series", "repeats", "seed", "data_range", "clip"}
    )
    operator = _with_files(conditions[0].operator)  # Conditions differ in their noise only.
    units = []
    for subject, condition in itertools.product(subjects, conditions):
        scene = _digest([VERSION, subject.digests, condition.noise, operator, study.noise, shared])
        for setting in itertools.chain(*settings):
            cases = {
                _digest([scene, setting.identity, m.name, m.options]): m for m in study.methods
            }
            units.append(Unit(subject, condition, setting, scene, cases))
    return Design(study, output, subjects, units)


def _settings(
    contender: Contender, study: Study, base: Path, plugins: list[str]
) -> Iterator[Setting]:
    name = contender.name
    name = paths.anchor_source(name, base) if isinstance(name, str) else name
    [(parameter, values)] = (
        contender.sweep or {"strength": contender.strengths or study.strengths}
    ).items()
    for value in {repr(value): value for value in values}.values():
        swept = {parameter: value} if contender.sweep else {}
        params = paths.anchor_params(contender.params | swept, base)
        spec = resolve(name, params)
        check_params(spec, params)
        fixed = not swept and not has_strength(spec, params)
        if fixed and contender.strengths:
            raise InputError(f"strengths would have no effect on {spec.name!r}. Use sweep.")
        label = contender.label or (contender.name if isinstance(name, str) else spec.name)
        # A plugin file counts only for the denoisers that come from it.
        home = getattr(getattr(spec.function, "__code__", None), "co_filename", None)
        what = (
            _code(spec.function)
            if is_callers_own(name)
            else [name, home if home in plugins else None]
        )
        value = None if fixed else value
        identity = _with_files([what, params, contender.scale, parameter, value])
        yield Setting(label, spec, params, contender.scale, parameter, value, identity)
        if fixed:
            return


def _code(function: Any) -> Any:
    """Describe a script's own function by its code and the plain values that it closes over."""
    code = getattr(function, "__code__", None)
    if code is None:
        import cloudpickle

        return hashlib.sha256(cloudpickle.dumps(function)).hexdigest()
    seen = [cell.cell_contents for cell in function.__closure__ or ()]
    seen += [function.__globals__.get(name) for name in code.co_names]
    seen += [*code.co_consts, *(function.__defaults__ or ())]
    plain = [
        value
        for value in seen
        if isinstance(value, int | float | str | tuple) or hasattr(value, "tolist")
    ]
    return [code.co_code.hex(), code.co_names, plain]


def _with_files(value: Any) -> Any:
    if value is not None and not isinstance(value, dict | list):  # A script's own operator.
        return _code(value)
    names = sorted(set(records.named_files(value)))
    return [value, [io.fingerprint([Path(name)]) for name in names]]


def _digest(value: Any) -> str:
    return hashlib.sha256(json.dumps(records.plain(value), sort_keys=True).encode()).hexdigest()[
        :20
    ]


def _refuse_repeats(what: str, labels: list[str]) -> None:
    if repeated := [label for label, count in Counter(labels).items() if count > 1]:
        raise InputError(f"Two {what} are called {repeated[0]!r}. Give each its own label.")


def _check_methods(methods: list[Method], specs: list[Denoiser]) -> None:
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
