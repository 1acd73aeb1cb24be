"""CSV: `# key: value unit` lines, `name [unit]` columns, and a row for each point."""

import csv
import io
from collections.abc import Iterator

from fetrig.data.dataset import Dataset
from fetrig.data.writers.stack import heading, stacks


def files(dataset: Dataset) -> Iterator[tuple[str, bytes]]:
    for stack in stacks(dataset):
        text = io.StringIO()
        text.writelines(f"{note}\n" for note in stack.notes())
        writer = csv.writer(text, lineterminator="\n")
        writer.writerow(map(heading, stack.names()))
        for sweep in stack.sweeps:
            columns = (values.tolist() for values in stack.columns(sweep).values())
            writer.writerows(zip(*columns, strict=True))
        yield stack.title, text.getvalue().encode("utf-8")
