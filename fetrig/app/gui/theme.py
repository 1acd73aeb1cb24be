"""The dashboard's colours, light and dark."""

from dataclasses import asdict, dataclass
from pathlib import Path

from PyQt6.QtCore import QDir, Qt
from PyQt6.QtGui import QColor, QGuiApplication, QPalette
from PyQt6.QtWidgets import QApplication


@dataclass(frozen=True)
class Theme:
    dark: bool
    window: str
    paper: str
    line: str
    edge: str
    """The border of what can be typed in or ticked."""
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
    edge="#a9b2bf",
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
    edge="#626e7f",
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
QAbstractItemView[role="bare"] {{ border: 1px solid {paper}; border-radius: 3px; }}
QAbstractItemView[role="bare"]:focus {{ border-color: {accent}; }}
QGroupBox {{ background: {paper}; border: 1px solid {line}; border-radius: 6px;
    padding-top: 1.5em; font-weight: 600; }}
QGroupBox::title {{ subcontrol-origin: padding; left: 9px; top: 7px; }}
QGroupBox QScrollArea, QGroupBox QScrollArea > QWidget, QGroupBox QScrollArea > QWidget > QWidget {{
    background: {paper}; }}
QPushButton {{ background: {paper}; border: 1px solid {edge}; border-radius: 5px;
    padding: 4px 12px; outline: none; }}
QPushButton:hover {{ border-color: {accent}; }}
QPushButton:pressed, QPushButton:checked {{ background: {selected}; }}
QPushButton[role="primary"] {{ background: {accent}; border-color: {accent}; color: {paper}; }}
QPushButton[role="bad"] {{ color: {bad}; border-color: {bad}; font-weight: 600; }}
QPushButton:focus {{ border: 2px solid {accent}; padding: 3px 11px; }}
QPushButton[role="primary"]:focus, QPushButton[role="bad"]:focus {{ border-color: {text}; }}
QPushButton:disabled {{ background: {window}; border-color: {line}; color: {muted}; }}
QPushButton::menu-indicator {{ image: url(fetrig:down.svg); width: 9px; height: 9px;
    subcontrol-position: center right; right: 5px; }}
QProgressBar[role="thin"] {{ background: {line}; border: none; border-radius: 3px;
    min-height: 6px; max-height: 6px; }}
QProgressBar[role="thin"]::chunk {{ background: {accent}; border-radius: 3px; }}
QTabBar {{ outline: none; qproperty-drawBase: 0; }}
QTabBar::tab {{ padding: 6px 5px; border: none; color: {muted};
    border-bottom: 2px solid transparent; }}
QTabBar::tab:selected {{ color: {text}; border-bottom-color: {accent}; }}
QTabBar::tab:selected:focus {{ background: {selected}; }}
QToolButton[role="tab"] {{ padding: 4px 0; border: none; color: {muted}; outline: none;
    border-bottom: 2px solid transparent; }}
QToolButton[role="tab"]:checked {{ color: {text}; border-bottom-color: {accent}; }}
QToolButton[role="tab"]:focus {{ background: {selected}; }}
QTabWidget::pane {{ border: none; }}
QSplitter::handle {{ background: transparent; }}
QLineEdit, QComboBox, QAbstractSpinBox {{ background: {paper}; border: 1px solid {edge};
    border-radius: 4px; padding: 2px 3px; }}
QLineEdit:focus, QComboBox:focus, QAbstractSpinBox:focus {{ border: 2px solid {accent};
    padding: 1px 2px; }}
QLineEdit:disabled, QComboBox:disabled {{ background: {window}; border-color: {line}; }}
QComboBox {{ padding: 3px 3px 3px 6px; combobox-popup: 0; }}
QComboBox:focus {{ padding: 2px 2px 2px 5px; }}
QComboBox::drop-down {{ border: none; width: 18px; }}
QComboBox::down-arrow {{ image: url(fetrig:down.svg); width: 10px; height: 10px; }}
QAbstractSpinBox::up-button, QAbstractSpinBox::down-button {{ border: none; width: 18px; }}
QAbstractSpinBox::up-arrow {{ image: url(fetrig:up.svg); width: 8px; height: 8px; }}
QAbstractSpinBox::down-arrow {{ image: url(fetrig:down.svg); width: 8px; height: 8px; }}
QPlainTextEdit, QListView, QTreeView, QGroupBox QScrollArea {{ border: 1px solid {line}; }}
QPlainTextEdit:focus, QListView:focus, QTreeView:focus {{ border: 1px solid {accent}; }}
QCheckBox, QRadioButton {{ outline: none; border: 1px solid transparent; border-radius: 4px;
    padding: 1px 3px 1px 1px; }}
QCheckBox:focus, QRadioButton:focus {{ border-color: {accent}; background: {selected}; }}
QCheckBox::indicator, QRadioButton::indicator, QAbstractItemView::indicator {{ width: 13px;
    height: 13px; border: 1px solid {muted}; border-radius: 3px; background: {paper}; }}
QRadioButton::indicator {{ border-radius: 7px; }}
QCheckBox::indicator:checked, QAbstractItemView::indicator:checked {{ border-color: {accent};
    background: {accent}; image: url(fetrig:tick-{shade}.svg); }}
QRadioButton::indicator:checked {{ border-color: {accent}; background: {accent};
    image: url(fetrig:dot-{shade}.svg); }}
QCheckBox::indicator:disabled, QRadioButton::indicator:disabled {{ border-color: {line}; }}
QCheckBox::indicator:checked:disabled {{ background: {edge}; }}
QMenu {{ background: {paper}; border: 1px solid {edge}; }}
QMenu::item:selected {{ background: {selected}; }}
QDialogButtonBox {{ dialogbuttonbox-buttons-have-icons: 0; }}
QHeaderView {{ background: {paper}; }}
QHeaderView::section {{ background: {window}; border: none; border-right: 1px solid {line};
    padding: 3px 6px; }}
QMenuBar {{ background: transparent; }}
QMenuBar::item {{ padding: 4px 8px; border-radius: 4px; }}
QMenuBar::item:selected {{ background: {selected}; }}
QTreeView[role="bare"]::item {{ padding: 2px 0; }}
QListView[role="bare"]::item {{ padding: 3px 0; }}
QListView[role="bare"]::item:hover, QListView[role="bare"]::item:selected,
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
QSlider:focus {{ background: {selected}; border-radius: 4px; }}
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
    style = _STYLE.format(**asdict(theme), shade="dark" if theme.dark else "light")
    if application.styleSheet() != style:
        if not application.styleSheet():
            QDir.setSearchPaths("fetrig", [str(Path(__file__).with_name("icons"))])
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
