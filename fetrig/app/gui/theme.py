"""The dashboard's colours, light and dark."""

from dataclasses import asdict, dataclass

from PyQt6.QtCore import Qt
from PyQt6.QtGui import QColor, QGuiApplication, QPalette
from PyQt6.QtWidgets import QApplication


@dataclass(frozen=True)
class Theme:
    dark: bool
    window: str
    paper: str
    line: str
    text: str
    muted: str
    accent: str
    selected: str
    good: str
    warning: str
    warning_ground: str
    bad: str
    bad_ground: str

    def legible(self, colour: str) -> QColor:
        """A curve's colour as it shows best on this theme's paper."""
        return QColor(colour).lighter(115) if self.dark else QColor(colour)


LIGHT = Theme(
    dark=False,
    window="#f2f4f7",
    paper="#ffffff",
    line="#d6dbe3",
    text="#1c2430",
    muted="#5f6b7a",
    accent="#2563c9",
    selected="#dce8fb",
    good="#1a7f4b",
    warning="#96590a",
    warning_ground="#fdf1d6",
    bad="#bb2d2d",
    bad_ground="#fce4e2",
)
DARK = Theme(
    dark=True,
    window="#15191f",
    paper="#1d222a",
    line="#343c48",
    text="#dde3ec",
    muted="#97a3b3",
    accent="#6aa5f8",
    selected="#28405f",
    good="#56c68c",
    warning="#e8b458",
    warning_ground="#3b3019",
    bad="#f2857d",
    bad_ground="#43231f",
)

_STYLE = """
QLabel[role="title"] {{ font-weight: 600; }}
QLabel[role="figure"] {{ font-weight: 600; font-size: 13pt; }}
QLabel[role="muted"] {{ color: {muted}; }}
QLabel[role="doubt"] {{ color: {warning}; background: {paper}; }}
QLabel[role="good"] {{ color: {good}; font-weight: 600; }}
QLabel[role="warning"] {{ color: {warning}; font-weight: 600; }}
QLabel[role="bad"] {{ color: {bad}; font-weight: 600; }}
Card[role="card"] {{ background: {paper}; border: 1px solid {line}; border-radius: 6px; }}
Card[role="warning"] {{ background: {warning_ground}; border-radius: 6px; }}
Card[role="bad"] {{ background: {bad_ground}; border-radius: 6px; }}
QAbstractScrollArea[role="bare"] {{ border: none; background: {paper}; }}
QPushButton {{ background: {paper}; border: 1px solid {line}; border-radius: 5px;
    padding: 4px 12px; }}
QPushButton:hover, QPushButton:focus {{ border-color: {accent}; }}
QPushButton:pressed, QPushButton:checked {{ background: {selected}; }}
QPushButton[role="primary"] {{ background: {accent}; border-color: {accent}; color: {paper}; }}
QPushButton[role="bad"] {{ color: {bad}; border-color: {bad}; font-weight: 600; }}
QPushButton:disabled {{ background: {window}; border-color: {line}; color: {muted}; }}
QProgressBar[role="thin"] {{ background: {line}; border: none; border-radius: 3px;
    min-height: 6px; max-height: 6px; }}
QProgressBar[role="thin"]::chunk {{ background: {accent}; border-radius: 3px; }}
QTabBar[role="pages"]::tab {{ padding: 6px 8px; border: none; color: {muted};
    border-bottom: 2px solid transparent; }}
QTabBar[role="pages"]::tab:selected {{ color: {text}; border-bottom-color: {accent}; }}
QSplitter::handle {{ background: transparent; }}
QLineEdit[role="field"] {{ border: 1px solid {line}; border-radius: 4px; padding: 3px; }}
QLineEdit[role="field"]:focus {{ border-color: {accent}; }}
QCheckBox::indicator, QRadioButton::indicator {{ width: 11px; height: 11px;
    border: 1px solid {muted}; border-radius: 3px; background: {paper}; }}
QRadioButton::indicator {{ border-radius: 6px; }}
QCheckBox::indicator:checked, QRadioButton::indicator:checked {{ border-color: {accent};
    background: {accent}; }}
QMenuBar {{ background: transparent; }}
QMenuBar::item {{ padding: 4px 8px; border-radius: 4px; }}
QMenuBar::item:selected {{ background: {selected}; }}
QTreeView[role="bare"]::item {{ padding: 2px 0; }}
QTreeView[role="bare"]::item:selected {{ background: {selected}; color: {text}; }}
QScrollBar {{ background: transparent; }}
QScrollBar:vertical {{ width: 10px; }}
QScrollBar:horizontal {{ height: 10px; }}
QScrollBar::handle {{ background: {line}; border-radius: 3px; margin: 2px; }}
QScrollBar::handle:vertical {{ min-height: 20px; }}
QScrollBar::handle:horizontal {{ min-width: 20px; }}
QScrollBar::handle:hover {{ background: {muted}; }}
QScrollBar::add-line, QScrollBar::sub-line {{ width: 0; height: 0; }}
QScrollBar::add-page, QScrollBar::sub-page {{ background: transparent; }}
QSlider::groove:horizontal {{ background: {line}; height: 4px; border-radius: 2px; }}
QSlider::sub-page:horizontal {{ background: {accent}; border-radius: 2px; }}
QSlider::handle:horizontal {{ background: {accent}; width: 14px; margin: -5px 0;
    border-radius: 7px; }}
"""

_current = LIGHT


def current() -> Theme:
    return _current


def of_the_system() -> Theme:
    hints = QGuiApplication.styleHints()
    return DARK if hints and hints.colorScheme() == Qt.ColorScheme.Dark else LIGHT


def apply(theme: Theme) -> None:
    global _current
    _current = theme
    application: object = QApplication.instance()
    assert isinstance(application, QApplication)
    style = _STYLE.format(**asdict(theme))
    if application.styleSheet() != style:
        if not application.styleSheet():
            application.setStyle("Fusion")  # the one style that follows a palette everywhere
        application.setPalette(_palette(theme))
        application.setStyleSheet(style)


def _palette(theme: Theme) -> QPalette:
    role = QPalette.ColorRole
    palette = QPalette(QColor(theme.paper), QColor(theme.window))
    texts = (role.WindowText, role.Text, role.ButtonText)
    for colour, roles in (
        (theme.window, (role.Window, role.AlternateBase)),
        (theme.paper, (role.Base, role.Button, role.ToolTipBase)),
        (theme.text, (*texts, role.ToolTipText, role.HighlightedText)),
        (theme.muted, (role.PlaceholderText,)),
        (theme.selected, (role.Highlight,)),
        (theme.accent, (role.Link, role.Accent)),
    ):
        for each in roles:
            palette.setColor(each, QColor(colour))
    for each in texts:
        palette.setColor(QPalette.ColorGroup.Disabled, each, QColor(theme.muted))
    return palette
