"""A request as a job for ``clearhub run``, with the files that it needs beside it."""

import io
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
    image = request.image
    written: list[Path] = []

    def stored(role: str, data: Any) -> str:
        if isinstance(data, bytes):
            file = _unused(path, role, ".zip")
            file.write_bytes(data)
        elif np.shape(data) == image.data.shape:
            file = _unused(path, role)
            clearhub.write(file, np.asarray(data), like=image)
        else:
            file = _unused(path, role, ".npy")
            np.save(file, data)
        written.append(file)
        return file.name

    draft = path.with_name(f".{path.name}.part")
    try:
        job: dict[str, Any] = {"version": 1}
        if image is request.file:
            job["inputs"] = [str(request.path and request.path.absolute())]
            if request.axes:
                job["axes"] = request.axes
        else:
            job["inputs"] = [stored("input", image.data)]
        job |= {"output": _unused(path, "refit").name, **_anchored(request.settings)}
        image = replace(image, no_data=None)
        for role in ("estimate", "regions"):
            data = getattr(request, role)
            if data is not None:
                job[role] = stored(role, data)
        text = io.StringIO()
        YAML().dump(job, text)
        draft.write_text(text.getvalue(), encoding="utf-8")
        draft.replace(path)
    except BaseException:
        for file in (*written, draft):
            file.unlink(missing_ok=True)
        raise
    return path


def _unused(job: Path, role: str, suffix: str = ".tif") -> Path:
    file = job.with_name(f"{job.stem}-{role}{suffix}")
    number = 1
    while os.path.lexists(file):
        number += 1
        file = job.with_name(f"{job.stem}-{role}-{number}{suffix}")
    return file


def _anchored(value: Any) -> Any:
    """Make the names of files absolute, since a job's paths start where the job lies."""
    if isinstance(value, dict):
        return {key: _anchored(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_anchored(item) for item in value]
    if isinstance(value, str):
        match = re.fullmatch(r"(?P<file>.+\.\w+)(?P<function>:[\w.]+)?", value)
        if match and Path(match["file"]).is_file():
            return f"{Path(match['file']).absolute()}{match['function'] or ''}"
    return value
