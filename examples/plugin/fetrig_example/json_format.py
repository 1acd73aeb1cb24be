"""A transfer curve as JSON: {"example": 1, "vd": 0.05, "vg": [...], "id": [...]}, in V and A."""

import json

from fetrig import InputError, plugin


def recognises(source):
    return source.head.startswith('{"example": 1')


def read(source, hints):
    try:
        curve = json.loads(source.text)
        columns, vd = {"vg [V]": curve["vg"], "id [A]": curve["id"]}, curve["vd"]
    except (ValueError, KeyError) as error:
        raise InputError(f"the file is damaged ({error!r})") from None
    return plugin.from_columns(source, "example-json", columns, hints, vd=vd)


def write(dataset):
    for sweep in dataset.sweeps:
        if sweep.kind == "transfer":
            columns = {name: sweep.columns[name].tolist() for name in ("vg", "id")}
            curve = {"example": 1, "vd": sweep.at.get("vd"), **columns}
            yield str(sweep.id), json.dumps(curve).encode()


FORMAT = plugin.Format("Example JSON", recognises, read, write, ".json")
