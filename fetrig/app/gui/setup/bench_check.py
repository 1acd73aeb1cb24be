"""What `fetrig check` found, as lines to show."""

import json
from typing import Any

from fetrig.app.gui.jobs import JobOutcome
from fetrig.app.gui.setup.widgets import Tone

Lines = list[tuple[str, Tone]]
ASKING = "Asking the instruments. A silent one takes a while."


def findings(outcome: JobOutcome) -> dict[str, Lines] | None:
    """By instrument, the silent ones first. None if the command did not get as far as asking."""
    try:
        found: list[dict[str, Any]] = json.loads(outcome.output)
    except ValueError:
        return None
    return {e["name"]: _lines(e) for e in sorted(found, key=lambda entry: not entry["error"])}


def _lines(entry: dict[str, Any]) -> Lines:
    title = f"{entry['name']} ({entry['model']})"
    lines: Lines
    if entry["error"]:
        lines = [(f"✗ {title}", "bad"), (entry["error"], "plain")]
        return lines + [(f"• {hint}", "quiet") for hint in entry["hints"]]
    lines = [(f"✓ {title}", "good")]
    return lines + [(str(entry[key]), "quiet") for key in ("identity", "notice") if key in entry]
