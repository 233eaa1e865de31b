"""The widget: its buttons, and what happens when their work ends."""

import shlex
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from qtpy.QtCore import QTimer
from qtpy.QtWidgets import (
    QFileDialog,
    QGridLayout,
    QPlainTextEdit,
    QProgressBar,
    QPushButton,
    QVBoxLayout,
    QWidget,
)

import clearhub

from . import layers, measurements, work
from .background import Task
from .findings import Findings
from .form import Form
from .request import Request
from .saving import save_job

_LOOK_EVERY_MS = 50


@dataclass(frozen=True)
class _Running:
    task: Task
    request: Request
    notes: list[str]
    #: Shows what the task gave, and says in a line what was done.
    finish: Callable[[Request, Any], str]


class RefitWidget(QWidget):
    def __init__(self, napari_viewer: Any) -> None:
        super().__init__()
        self._viewer = napari_viewer
        self._running: _Running | None = None
        self._previewed: object = None
        self._previewing: _Running | None = None
        self.form = Form()
        self.findings = Findings()
        self.progress = QProgressBar()
        self.messages = QPlainTextEdit(readOnly=True)
        self.messages.setPlaceholderText("Choose an image and press Refit.")
        self._timer = QTimer(self, interval=_LOOK_EVERY_MS)
        self._timer.timeout.connect(self._look_in)

        grid = QGridLayout()
        self.buttons: dict[str, QPushButton] = {}
        for title, action, place in [
            ("Refit", self.refit, (0, 0, 1, 3)),
            ("Preview", self.preview, (1, 0)),
            ("Audit", self.audit, (1, 1)),
            ("Save job…", self._ask_where_to_save, (1, 2)),
            ("Cancel", self.cancel, (2, 2)),
        ]:
            button = QPushButton(title)
            self.buttons[title] = button
            button.clicked.connect(action)
            grid.addWidget(button, *place)
        grid.addWidget(self.progress, 2, 0, 1, 2)
        layout = QVBoxLayout(self)
        layout.addWidget(self.form)
        layout.addLayout(grid)
        layout.addWidget(self.messages, 1)
        layout.addWidget(self.findings, 2)
        self.findings.saver.clicked.connect(self._save_table)

        self.form.changed.connect(self._follow_settings)
        events = napari_viewer.layers.events
        for event in (events.inserted, events.removed, events.moved):
            event.connect(self._offer_layers)
        self._offer_layers()
        self._become(None)

    def refit(self) -> None:
        self._start(work.refit, partial(self._show_refit, self.form.image.layer), measure=True)

    def preview(self) -> None:
        self._preview(after="")

    def _preview(self, after: str) -> None:
        """Start a preview, whose message will follow the text `after`."""
        try:
            source = self.form.source()
            view = work.in_view(source, self._viewer)
        except clearhub.InputError as error:
            self._say(error)
            return
        self._previewed = self.form.choices()
        finish = partial(self._show_preview, source, view, after)
        self._start(partial(work.preview, view=view), finish)
        self._previewing = self._running

    def audit(self) -> None:
        self._start(work.audit, self._show_audit)

    def save(self, path: Path) -> None:
        def finish(_: Request, job: Path) -> str:
            return f"Saved the job. Repeat it with: clearhub run {shlex.quote(str(job))}"

        self._start(partial(save_job, path=path), finish, measure=True)

    def cancel(self) -> None:
        if self._running is not None:
            self._running.task.stop.set()
            self._become(None)
            self._say("Cancelled.")

    def _ask_where_to_save(self) -> None:
        name, _ = QFileDialog.getSaveFileName(self, "Save job", "job.yaml", "Jobs (*.yaml *.yml)")
        if name:
            self.save(Path(name))

    def _save_table(self) -> None:
        name, _ = QFileDialog.getSaveFileName(self, "Save table", "table.csv", "Tables (*.csv)")
        try:
            if name:
                self.findings.save(Path(name))
                self._say(f"Saved the table as {name}.")
        except (clearhub.ClearhubError, OSError) as error:
            self._say(error)

    def _start(
        self,
        action: Callable[[Request], Any],
        finish: Callable[[Request, Any], str],
        *,
        measure: bool = False,
    ) -> None:
        self.cancel()
        try:
            with clearhub.watch() as notes:
                request = self.form.request(measure=measure)
        except (clearhub.InputError, ImportError) as error:
            self._say(error)
            return
        self.messages.setPlainText("Working…")
        self._become(_Running(Task(partial(action, request)), request, list(notes), finish))

    def _become(self, running: _Running | None) -> None:
        self._running = running
        for title, button in self.buttons.items():
            button.setEnabled((title == "Cancel") == (running is not None))
        self.progress.reset()
        if running is None:
            self._timer.stop()
        else:
            self.destroyed.connect(running.task.stop.set)
            self._timer.start()

    def _look_in(self) -> None:
        running = self._running
        if running is None:
            return
        fraction, doing = running.task.progress
        self.progress.setValue(round(100 * fraction))
        self.progress.setToolTip(doing)
        if not running.task.outcome.done():
            return
        self._become(None)
        notes = [*running.notes, *running.task.warnings]
        try:
            done = running.finish(running.request, running.task.outcome.result())
        except (Exception, SystemExit) as error:
            self._say(error, notes)
        else:
            self._say(done, [*running.request.remarks, *notes])
        # A field may have been changed while other work ran.
        if running is not self._previewing and self._preview_is_stale():
            self._preview(after=self.messages.toPlainText() + "\n\n")

    def _say(self, outcome: str | BaseException, warnings: list[str] | None = None) -> None:
        if isinstance(outcome, clearhub.ClearhubError):
            outcome = f"Error: {outcome}"
        elif isinstance(outcome, BaseException):
            outcome = f"Error: {type(outcome).__name__}: {outcome}"
        lines = [outcome, *(f"Warning: {warning}" for warning in dict.fromkeys(warnings or ()))]
        self.messages.setPlainText("\n\n".join(lines))

    def _show_refit(self, source: Any, request: Request, result: clearhub.Result) -> str:
        axes = request.image.axes
        layers.add_refit(self._viewer, source, request, result)
        self.findings.hide()
        rows = measurements.region_rows(result.regions or [], axes)
        if rows:
            self.findings.present("Regions", rows, measurements.draw_regions)
        return f"Refitted {source.name} ({axes}): {_summary(result)}"

    def _show_preview(
        self, source: Any, view: work.Box, after: str, request: Request, result: clearhub.Result
    ) -> str:
        layers.show_preview(self._viewer, source, request.image.axes, result, view)
        layers.preview_of(self._viewer, source).events.visible.connect(self._follow_settings)
        return f"{after}Preview of the part in view: {_summary(result)} It follows the settings."

    def _show_audit(self, request: Request, rows: measurements.Rows) -> str:
        flat = measurements.audit_rows(rows, request.image.axes)
        self.findings.present("Audit", flat, measurements.draw_audit)
        return "Discs were added to the data. The share of their light that is kept should be 1."

    def _follow_settings(self, _: object = None) -> None:
        is_free = self._running is None or self._running is self._previewing
        if is_free and self._preview_is_stale():
            self.preview()

    def _preview_is_stale(self) -> bool:
        shown = layers.preview_of(self._viewer, self.form.image.layer)
        return shown is not None and shown.visible and self.form.choices() != self._previewed

    def _offer_layers(self, _: object = None) -> None:
        offered = [layer for layer in self._viewer.layers if not layers.is_preview(layer)]
        for layer in offered:
            layer.events.name.connect(self._offer_layers)
        self.form.offer(offered, self._viewer.layers.selection.active)


def _summary(result: clearhub.Result) -> str:
    def by_channel(value: Any) -> list[Any]:
        return list(value) if isinstance(value, tuple) else [value]

    noises = []
    for noise in by_channel(result.noise):
        if noise is None or noise.sigma is None:
            continue
        if np.any(noise.gain):
            noises.append(f"photon noise of gain {np.median(noise.gain):.4g}")
        else:
            noises.append(f"Gaussian noise of {noise.sigma:.4g}")
    strengths = " / ".join(
        f"{value:.3g}" for value in by_channel(result.strength) if value is not None
    )
    rhos = " / ".join(f"{value:.3g}" for value in by_channel(result.rho))
    name = result.denoiser or "the estimate"
    if strengths:
        name += f" at strength {strengths}"
    return ", ".join(filter(None, [name, " / ".join(noises), f"ρ = {rhos}."]))
