"""The fields of a deconvolution from the microscope's optics, or from a file of beads."""

import re
from pathlib import Path
from typing import Any

from qtpy.QtCore import Signal
from qtpy.QtWidgets import (
    QCheckBox,
    QComboBox,
    QFileDialog,
    QFormLayout,
    QLineEdit,
    QStyle,
    QWidget,
)

import clearhub

_FROM_FILE = "from the file"
#: Each key of the blur, with its field's title and an example.
_FIELDS = {
    "na": ("Aperture", "1.4"),
    "immersion": ("Immersion index", "1.518"),
    "wavelength": ("Emission, µm", "0.52, or one for each channel"),
    "pinhole": ("Pinhole, Airy units", "1"),
    "spacing": ("Voxel z y x, µm", "0.2 0.065 0.065"),
}


class OpticsForm(QWidget):
    """A switch, and the fields that it shows. An empty one is taken from the layer's file."""

    changed = Signal()

    def __init__(self) -> None:
        super().__init__()
        self.switch = QCheckBox("Deconvolve")
        self.microscope = QComboBox()
        self.microscope.addItems([_FROM_FILE, "widefield", "confocal"])
        self.fields = {key: QLineEdit(placeholderText=_FROM_FILE) for key in _FIELDS}
        outer = QFormLayout(self)
        details = QWidget()
        rows = QFormLayout(details)
        self.psf = QLineEdit(placeholderText="none: use the optics")
        self.psf.setToolTip("A measured PSF, or a field of beads. It takes the optics' place.")
        icon = self.style().standardIcon(QStyle.StandardPixmap.SP_DialogOpenButton)
        browse = self.psf.addAction(icon, QLineEdit.ActionPosition.TrailingPosition)
        browse.triggered.connect(self._choose_psf)
        self.psf.textChanged.connect(self._grey_the_optics)
        self.psf.editingFinished.connect(self.changed)
        rows.addRow("PSF or beads", self.psf)
        rows.addRow("Microscope", self.microscope)
        for key, (title, example) in _FIELDS.items():
            field = self.fields[key]
            rows.addRow(title, field)
            field.setToolTip(f"Such as {example}.")
            field.editingFinished.connect(self.changed)
        for layout in (outer, rows):
            layout.setContentsMargins(0, 0, 0, 0)
        outer.addRow(self.switch)
        outer.addRow(details)
        details.hide()
        self.switch.toggled.connect(details.setVisible)
        self.switch.toggled.connect(self.changed)
        self.microscope.currentIndexChanged.connect(self.changed)

    def _choose_psf(self) -> None:
        name, _ = QFileDialog.getOpenFileName(self, "A measured PSF, or a field of beads")
        if name:
            self.psf.setText(name)
            self.changed.emit()

    def _grey_the_optics(self, name: str) -> None:
        for field in (self.microscope, *self.fields.values()):
            field.setEnabled(not name.strip())

    def choices(self) -> list[str]:
        """Give what is chosen, as it was typed. Nothing is while the switch is off."""
        if not self.switch.isChecked():
            return []
        texts = [field.text() for field in (self.psf, *self.fields.values())]
        return [self.microscope.currentText(), *texts]

    def settings(self) -> dict[str, Any]:
        if not self.switch.isChecked():
            return {}
        name = self.psf.text().strip()
        if name:
            return {"operator": {"blur": {"kernel": str(Path(name).expanduser().absolute())}}}
        texts = {key: field.text().strip() for key, field in self.fields.items()}
        blur = {key: _numbers(key, text) for key, text in texts.items() if text}
        kind = self.microscope.currentText()
        if kind != _FROM_FILE:
            blur["microscope"] = kind
        return {"operator": {"blur": blur}}


def _numbers(key: str, text: str) -> Any:
    try:
        first, *others = map(float, re.split(r",?\s+", text))
    except ValueError:
        title, example = _FIELDS[key]
        raise clearhub.InputError(
            f"Write the field {title!r} as {example}, not {text!r}."
        ) from None
    return [first, *others] if others else first
