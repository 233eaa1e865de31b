"""A request as a job for ``clearhub run``, with the files that it needs beside it."""

import io
import itertools
import os
import re
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from ruamel.yaml import YAML

import clearhub

from .request import Request


def save_job(request: Request, path: Path) -> Path:
    """Write the job, and each layer that no file holds. Only the job itself is ever replaced."""
    image, written = request.image, list[Path]()

    def stored(role: str, data: Any) -> str:
        if isinstance(data, bytes):
            (file := _unused(path, role, ".zip")).write_bytes(data)
        elif np.shape(data) == image.data.shape:
            clearhub.write(file := _unused(path, role), np.asarray(data), like=image)
        else:
            np.save(file := _unused(path, role, ".npy"), data)
        written.append(file)
        return file.name

    draft = path.with_name(f".{path.name}.part")
    try:
        job: dict[str, Any] = {"version": 1}
        if image is request.file:
            job["inputs"] = [str(request.path and request.path.absolute())]
            job |= {"axes": request.axes} if request.axes else {}
        else:
            job["inputs"] = [stored("input", image.data)]
        job |= {"output": _unused(path, "refit").name, **_anchored(request.settings)}
        image = replace(image, no_data=None)
        for role in ("estimate", "regions"):
            if (data := getattr(request, role)) is not None:
                job[role] = stored(role, data)
        YAML().dump(job, text := io.StringIO())
        draft.write_text(text.getvalue(), encoding="utf-8")
        draft.replace(path)
    except BaseException:
        for file in (*written, draft):
            file.unlink(missing_ok=True)
        raise
    return path


def _unused(job: Path, role: str, suffix: str = ".tif") -> Path:
    names = (f"{job.stem}-{role}{f'-{n}' * (n > 1)}{suffix}" for n in itertools.count(1))
    return next(file for file in map(job.with_name, names) if not os.path.lexists(file))


def _anchored(value: Any) -> Any:
    """Make the names of files absolute, since a job's paths start where the job lies."""
    if isinstance(value, dict):
        return {key: _anchored(each) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return [_anchored(each) for each in value]
    if isinstance(value, str) and (found := re.fullmatch(r"(.+\.\w+)(:[\w.]+)?", value)):
        file = Path(found[1])
        return f"{file.absolute()}{found[2] or ''}" if file.is_file() else value
    return value
