"""The formulas that are kept with files: a run's own, and the `[define]` of each fetrig.toml."""

from collections.abc import Iterable, Iterator, Mapping
from functools import cache
from pathlib import Path

from fetrig.data.dataset import Dataset
from fetrig.data.errors import InputError
from fetrig.data.readers.facts.sidecar import NAME, read_toml


def written_definitions(datasets: Iterable[Dataset]) -> Iterator[tuple[str, str, str, str]]:
    """For each formula its dataset's source, the file that states it, its name and its text.

    A later one replaces an earlier one of the same name, and the nearest fetrig.toml comes last.
    """
    in_and_above = cache(_in_and_above)
    for dataset in datasets:
        own = dataset.facts.get("define") if dataset.format == "run" else None
        tables = [(dataset.source, own)] if isinstance(own, Mapping) else []
        for origin, table in (*tables, *in_and_above(Path(dataset.source).parent)):
            yield from ((dataset.source, origin, name, str(text)) for name, text in table.items())


def _in_and_above(folder: Path) -> list[tuple[str, Mapping[str, object]]]:
    folder = folder.resolve()
    found: list[tuple[str, Mapping[str, object]]] = []
    for sidecar in (each / NAME for each in (*reversed(folder.parents), folder)):
        try:
            if sidecar.is_file():
                table = read_toml(sidecar).get("define", {})
                if not isinstance(table, dict):
                    raise ValueError('define: expected a table such as { ratio = "ion/ioff" }')
                found.append((str(sidecar), table))
        except (ValueError, OSError, InputError) as error:
            raise InputError(f"{sidecar}: {error}") from None
    return found
