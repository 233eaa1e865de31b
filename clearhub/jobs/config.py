"""What jobs and studies share: their common keys, and loading one from a file or a mapping."""

import os
import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, Literal, TypeAlias

from pydantic import BeforeValidator, WithJsonSchema

from clearhub.errors import FieldError, InputError
from clearhub.jobs import paths
from clearhub.jobs.earlier_run import EarlierRun
from clearhub.jobs.store import read_record
from clearhub.jobs.yaml_text import Document, read_yaml
from clearhub.notices import Flags
from clearhub.registry import footprint, load_plugins
from clearhub.validation import Flag, Natural, PathText, brief, number, one_or_more, whole

Config: TypeAlias = str | os.PathLike[str] | Mapping[str, Any]
_LARGEST_RECORD = 64 * 2**20


def _version(value: object) -> int:
    if number(value) != 1:
        raise ValueError(f"{value} is not one that this clearhub reads (1). Upgrade clearhub")
    return 1


def _series(value: object) -> int | str:
    if value == "all":
        return "all"
    try:
        return whole(0)(value)
    except ValueError:
        raise ValueError(f"must be a whole number from 0, or all, not {brief(value)}") from None


PathList = Annotated[
    list[PathText],
    BeforeValidator(one_or_more),
    WithJsonSchema({"type": ["string", "array"], "items": {"type": "string"}}),
]
Version = Annotated[Literal[1], BeforeValidator(_version)]
PluginsKey = Annotated[
    PathList,
    Flag("FILE", "Python files or modules that register denoisers.", ("--plugin",), "list"),
]
REGIONS_FLAG = Flag("FILE", "To measure: a label image, Fiji's .roi or .zip, or a folder of such.")
SeriesKey = Annotated[Natural | None, Flag("N", "Which series of a file that has several, from 0.")]
EverySeriesKey = Annotated[
    int | Literal["all"] | None,
    BeforeValidator(_series),
    Flag("N|all", "Which series of a file that has several, from 0; all makes NAME.seriesN."),
]
OverwriteKey = Annotated[
    bool, Flag("", "Replace existing results (never an input).", form="switch")
]
FreshKey = Annotated[bool, Flag("", "Reuse nothing: make every result again.", form="switch")]


@dataclass(frozen=True)
class Source:
    """A request's raw values, the folder that its paths start from, and its file if it has one."""

    values: dict[str, Any]
    base: Path
    #: How its author would type a cure.
    flags: Flags
    document: Document | None = None
    #: For a result's record: the run that made it.
    earlier: EarlierRun | None = None

    @contextmanager
    def blaming(self, *key: str | int) -> Iterator[None]:
        """Put the file and the line of `key` before the message of an error."""
        try:
            yield
        except InputError as error:
            if self.document is None:
                raise
            if not key and isinstance(error, FieldError):
                key = error.key
            raise self.document.error(key, str(error)) from error

    def load_plugins(self, plugins: list[str]) -> list[str]:
        with self.blaming("plugins"):
            sources = [paths.anchor_source(plugin, self.base) for plugin in plugins]
            load_plugins(sources)
        return sources

    def find_inputs(self, patterns: list[str], output: Path) -> list[Path]:
        """Expand the patterns, but never to an earlier run's results."""
        inputs: dict[Path, Path] = {}  # By their real path, so that each file is taken once.
        for position, pattern in enumerate(patterns):
            with self.blaming("inputs", position):
                named = paths.absolute(pattern, self.base)
                for path in paths.expand(pattern, self.base):
                    if path == named or not _is_result(path, output):
                        inputs.setdefault(path.resolve(), path)
        if not inputs:
            with self.blaming("inputs"):
                raise InputError("inputs names no image, apart from results.")
        return list(inputs.values())


def _is_result(path: Path, output: Path) -> bool:
    name = re.sub(r"\.(std|estimate)(?=\.\w+(\.gz)?$)", "", path.name)
    return path.parent.resolve() == output.resolve() and path.with_name(f"{name}.json").is_file()


def open_config(config: Config, overrides: Mapping[str, Any], flags: Flags = None) -> Source:
    """Read a YAML file, a result's record or a mapping. `overrides` that are not None win."""
    footprint.start()
    given = {key: value for key, value in overrides.items() if value is not None}
    if "output" in given:  # It was typed where the user stands, not where the file lies.
        given["output"] = str(paths.absolute(os.fspath(given["output"]), Path.cwd()))
    if isinstance(config, Mapping):
        earlier = _earlier_run(config, None)
        return Source(_request_in(config) | given, Path.cwd(), flags, None, earlier)
    if not isinstance(config, str | os.PathLike):
        raise InputError(
            f"A job or a study is a YAML file's path or a mapping, not {brief(config)}."
        )
    path = Path(config)
    document = _read_record(path) or read_yaml(path)
    if not isinstance(document.value, dict):
        fault = "is empty" if document.value is None else f"holds {brief(document.value)}"
        raise InputError(f"{path} {fault}. It must hold keys such as 'inputs: [...]'.")
    values = _request_in(document.value)
    # A folder may be named 2024 or 007.
    for key in ("output", "inputs"):
        if values.get(key) is not None and (key,) in document.texts:
            values[key] = document.texts[(key,)]
    earlier = _earlier_run(document.value, path.parent)
    return Source(values | given, path.resolve().parent, flags or (), document, earlier)


def _read_record(path: Path) -> Document | None:
    """Read a file if it is a result's record. Of any other, the YAML reader names the faults."""
    if path.suffix != ".json" or not paths.is_file(path.absolute()):
        return None
    record = read_record(path) if path.stat().st_size <= _LARGEST_RECORD else None
    if record is None or "job" not in record:
        return None
    return Document(str(path), record)


def _is_record(values: Mapping[str, Any]) -> bool:
    return isinstance(values.get("job"), Mapping) and "inputs" not in values


def _earlier_run(values: Mapping[str, Any], folder: Path | None) -> EarlierRun | None:
    """Read a record. One that is in no `folder` has its other files beside its result."""
    if not (_is_record(values) and "input" in values):
        return None
    return EarlierRun.of(values, folder or Path(str(values["job"].get("output"))).parent)


def _request_in(values: Mapping[str, Any]) -> dict[str, Any]:
    return dict(values["job"] if _is_record(values) else values)
