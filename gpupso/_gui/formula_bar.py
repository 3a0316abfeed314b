"""The top of the window: the gallery, the goal, and the formula with its errors marked in place."""

from __future__ import annotations

from PySide6 import QtCore, QtGui, QtWidgets

from .._errors import FormulaError
from .gallery import GALLERY


class FormulaBar(QtWidgets.QWidget):
    def __init__(self) -> None:
        super().__init__()
        self.gallery, self.goal = QtWidgets.QComboBox(), QtWidgets.QComboBox()
        self.gallery.setPlaceholderText("Examples")
        self.gallery.addItems(list(GALLERY))
        self.goal.addItems(["Minimise", "Maximise"])
        self.formula = QtWidgets.QLineEdit()
        self.formula.setMaxLength(2**24)
        self.formula.setPlaceholderText("Type a formula, such as (x - 1)^2 + sin(3y)")
        font = QtGui.QFontDatabase.systemFont(QtGui.QFontDatabase.SystemFont.FixedFont)
        font.setPointSize(12)
        self.formula.setFont(font)
        self.error = QtWidgets.QLabel(wordWrap=True)
        self.error.setTextFormat(QtCore.Qt.TextFormat.PlainText)
        self.error.setStyleSheet("color: #c00000")
        layout = QtWidgets.QGridLayout(self)
        layout.setContentsMargins(0, 0, 0, 0)
        for column, widget in enumerate((self.goal, self.formula, self.gallery)):
            layout.addWidget(widget, 0, column)
        layout.addWidget(self.error, 1, 0, 1, 3)
        layout.setColumnStretch(1, 1)
        self.error.hide()

    @property
    def maximize(self) -> bool:
        return self.goal.currentIndex() == 1

    def show_error(self, error: Exception | None) -> None:
        """Show the message under the formula, and underline the place if it is in the formula."""
        text, marks = self.formula.text(), []
        place = error.position if isinstance(error, FormulaError) and error.text == text else None
        self.error.setText(
            error.reason
            if isinstance(error, FormulaError) and place is not None
            else str(error or "")
        )
        self.error.setVisible(error is not None)
        if place is not None:
            place = min(place, len(text) - 1)
            end = next(
                (k for k in range(place + 1, len(text)) if not text[place : k + 1].isalnum()),
                len(text),
            )
            # Qt counts UTF-16 units, from the cursor.
            start, stop = (len(text[:k].encode("utf-16-le")) // 2 for k in (place, end))
            look = QtGui.QTextCharFormat()
            look.setUnderlineStyle(QtGui.QTextCharFormat.UnderlineStyle.WaveUnderline)
            look.setUnderlineColor(QtGui.QColor("#c00000"))
            look.setBackground(QtGui.QColor("#ffc8c8"))
            self.formula.setCursorPosition(stop)
            marks = [
                QtGui.QInputMethodEvent.Attribute(
                    QtGui.QInputMethodEvent.AttributeType.TextFormat,
                    start - stop,
                    stop - start,
                    look,
                )
            ]
        self.marked = text[place:end] if place is not None else ""
        # A line edit takes formats only from an input method.
        if marks or self.formula.styleSheet():
            QtCore.QCoreApplication.sendEvent(self.formula, QtGui.QInputMethodEvent("", marks))
        self.formula.setStyleSheet("border: 1px solid #c00000; padding: 2px" if marks else "")
