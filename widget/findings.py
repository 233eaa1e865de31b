"""The part of the window that shows a plot and its table."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure
from qtpy.QtCore import QAbstractTableModel, Qt
from qtpy.QtWidgets import QPushButton, QTableView, QTabWidget

from clearhub.jobs.tables import write_csv

from .measurements import Rows


class _Table(QAbstractTableModel):
    def __init__(self, rows: Rows) -> None:
        super().__init__()
        self._rows = rows
        self._columns = [key for key in rows[0] if any(row[key] is not None for row in rows)]

    def rowCount(self, parent: Any = None) -> int:
        return len(self._rows)

    def columnCount(self, parent: Any = None) -> int:
        return len(self._columns)

    def data(self, index: Any, role: int = Qt.ItemDataRole.DisplayRole) -> str | None:
        if role != Qt.ItemDataRole.DisplayRole:
            return None
        value = self._rows[index.row()][self._columns[index.column()]]
        if value is None:
            return ""
        return f"{value:.6g}" if isinstance(value, float) else str(value)

    def headerData(self, section: int, orientation: Any, role: int = 0) -> str | None:
        is_title = role == Qt.ItemDataRole.DisplayRole and orientation == Qt.Orientation.Horizontal
        return self._columns[section] if is_title else None


class Findings(QTabWidget):
    def __init__(self) -> None:
        # matplotlib takes the Qt that qtpy has loaded.
        from matplotlib.backends.backend_qtagg import FigureCanvasQTAgg

        super().__init__()
        self.figure = Figure((4, 3), 80, layout="constrained")
        self.table = QTableView()
        self.table.verticalHeader().hide()
        self.addTab(FigureCanvasQTAgg(self.figure), "")
        self.addTab(self.table, "Table")
        self.saver = QPushButton("Save table…")
        self.setCornerWidget(self.saver)
        self.setMinimumSize(340, 260)
        self.hide()

    def present(self, title: str, rows: Rows, draw: Callable[[Figure, Rows], None]) -> None:
        self._rows = rows
        self._model = _Table(rows)
        self.table.setModel(self._model)
        self.table.resizeColumnsToContents()
        self.figure.clear()
        draw(self.figure, rows)
        self.figure.canvas.draw_idle()
        self.setTabText(0, title)
        self.show()

    def save(self, path: Path) -> None:
        """Write the table with all its digits."""
        write_csv(path, [*self._rows[0], "version"], (row | {"version": 1} for row in self._rows))
