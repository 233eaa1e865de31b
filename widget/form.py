"""The widget's fields."""

from typing import Any

from napari.layers import Image, Labels, Shapes
from qtpy.QtCore import Signal
from qtpy.QtWidgets import QComboBox, QFormLayout, QLineEdit, QWidget

import clearhub

from . import options
from .optics import OpticsForm
from .request import Request

_AUTOMATIC = "automatic"
_HINTS = {
    "Image": "The noisy data, as it was recorded.",
    "Axes": "A letter for each axis, such as CZYX: T is time, C channels and Z depth.",
    "Denoiser": "A name, or file.py:function. Automatic takes the one that suits the data.",
    "Method": "Automatic is guided, or the paper's covariant refit if a denoiser is named.",
    "Strength": "A number, or auto for the least estimated error.",
    "Estimate": "In place of a denoiser: what other software made of this image.",
    "Regions": "A Labels or a Shapes layer, to measure.",
    "Options": "Any other keywords of clearhub.refit, as the warnings name them.",
}


class LayerChoice(QComboBox):
    """The viewer's layers of one kind. The choice stays while others come and go."""

    def __init__(self, kind: type | tuple[type, ...], *, optional: bool) -> None:
        super().__init__()
        self._kind = kind
        self._first = [None] if optional else []
        self._layers: list[Any] = []

    @property
    def layer(self) -> Any:
        return self._layers[self.currentIndex()] if self._layers else None

    def offer(self, layers: list[Any], otherwise: Any = None) -> None:
        chosen = self.layer
        self._layers = [*self._first, *(layer for layer in layers if isinstance(layer, self._kind))]
        self.blockSignals(True)
        self.clear()
        self.addItems(["none" if layer is None else layer.name for layer in self._layers])
        for layer in (otherwise, chosen):
            if layer in self._layers:
                self.setCurrentIndex(self._layers.index(layer))
        self.blockSignals(False)


def _text(hint: str) -> QLineEdit:
    field = QLineEdit()
    field.setPlaceholderText(hint)
    return field


class Form(QWidget):
    changed = Signal()

    def __init__(self) -> None:
        super().__init__()
        self.image = LayerChoice(Image, optional=False)
        self.estimate = LayerChoice(Image, optional=True)
        self.regions = LayerChoice((Labels, Shapes), optional=True)
        self.denoiser = QComboBox()
        self.method = QComboBox()
        self.denoiser.addItems([_AUTOMATIC, *clearhub.denoiser_names()])
        self.denoiser.setEditable(True)
        self.method.addItems([_AUTOMATIC, "guided", "covariant", "invariant"])
        self.axes = _text(_AUTOMATIC)
        self.strength = _text(_AUTOMATIC)
        self.options = _text("such as hot_pixels=True")
        # This comes first, so that `changed` never sees the axes of the image before.
        self.image.currentIndexChanged.connect(self.axes.clear)
        layout = QFormLayout(self)
        layout.setContentsMargins(0, 0, 0, 0)
        for title, hint in _HINTS.items():
            field = getattr(self, title.lower())
            layout.addRow(title, field)
            field.setToolTip(hint)
            if isinstance(field, QLineEdit):
                field.editingFinished.connect(self.changed)
            else:
                field.setSizeAdjustPolicy(
                    field.SizeAdjustPolicy.AdjustToMinimumContentsLengthWithIcon
                )
                field.currentIndexChanged.connect(self.changed)
        self.optics = OpticsForm()
        layout.addRow(self.optics)
        self.optics.changed.connect(self.changed)
        # A name that is typed changes the box's index only if Enter is pressed.
        self.denoiser.lineEdit().editingFinished.connect(self.changed)

    def offer(self, layers: list[Any], active: Any) -> None:
        chosen = self.image.layer
        estimate = self.estimate.layer
        self.image.offer(layers, active)
        self.estimate.offer(layers)
        self.regions.offer(layers)
        if self.image.layer != chosen:
            self.axes.clear()
        if self.estimate.layer != estimate:  # It has been removed.
            self.changed.emit()

    def choices(self) -> list[object]:
        """Give all that decides a preview, as it was typed. The regions do not."""
        chosen: list[object] = [self.optics.choices()]
        for title in _HINTS:
            field = getattr(self, title.lower())
            if field is self.regions:
                continue
            if isinstance(field, LayerChoice):
                chosen.append(None if field.layer is None else field.layer.unique_id)
            elif isinstance(field, QLineEdit):
                chosen.append(field.text())
            else:
                chosen.append(field.currentText())
        return chosen

    def source(self) -> Any:
        if self.image.layer is None:
            raise clearhub.InputError("There is no image layer. Open an image first.")
        return self.image.layer

    def request(self, *, measure: bool) -> Request:
        estimate = self.estimate.layer
        labels = self.regions.layer if measure else None
        named = {key: getattr(self, key).currentText().strip() for key in ("denoiser", "method")}
        settings: dict[str, Any] = {k: v for k, v in named.items() if v not in ("", _AUTOMATIC)}
        strength = options.strength(self.strength.text())
        if strength is not None:
            settings["strength"] = strength
        settings |= options.keywords(self.options.text())
        blur = self.optics.settings()
        if blur and "operator" in settings:
            raise clearhub.InputError("Deconvolve is an operator. Untick it, or clear the options.")
        settings |= blur
        if "sigma" not in settings:
            settings.setdefault("noise", "auto")
        if labels is not None:  # The raw means have their errors without any repeat.
            settings.setdefault("resamples", 0)
        elif not measure:
            settings.pop("resamples", None)
        return Request.of(self.source(), self.axes.text(), settings, estimate, labels)
