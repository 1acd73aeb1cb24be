"""The choices that a report's numbers depend on, in words, so that a reader can get them again."""

from collections.abc import Mapping
from pathlib import PurePath

from fetrig.analysis.options import Options
from fetrig.data.readers import Hints


def describe_choices(options: Options, hints: Mapping[str, Hints]) -> list[str]:
    """Remarks on `options`, and on the `hints` that each source was read with."""
    usual = vars(Options(saved_windows=options.saved_windows, wording=options.wording))
    chosen = {key: value for key, value in vars(options).items() if value != usual[key]}
    asked = [f"Only where {each}" for each in chosen.pop("where", ())]
    asked += [f"Formula: {name} = {text}" for name, text in chosen.pop("define", {}).items()]
    asked += [f"Only these results: {', '.join(chosen.pop('results'))}"] if options.results else []
    chosen.pop("saved_define", None)
    files: dict[str, list[str]] = {}
    for source, each in hints.items():
        given = each.given() | ({"columns": each.columns} if each.columns else {})
        files.setdefault(_listed(given), []).append(PurePath(source).name)
    shared = next(iter(files)) if len(files) == 1 else ""
    remarks = {"Options": ", ".join(filter(None, (shared, _listed(chosen))))}
    if len(files) > 1:
        remarks |= {f"Options of {', '.join(names)}": text for text, names in files.items()}
    return asked + [f"{title}, in SI: {text}" for title, text in remarks.items() if text]


def _listed(given: Mapping[str, object]) -> str:
    return ", ".join(
        f"{key} = {value:.6g}" if isinstance(value, float) else f"{key} = {value}"
        for key, value in given.items()
    )
