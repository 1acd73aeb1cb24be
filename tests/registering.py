"""Registering something for one test, as a plug-in would."""

from fetrig.data import registry as module


def register(monkeypatch, registry, name, item):
    added = module.Registration(registry.kind, name, "a-test", f"{__name__}:{name}")
    found = [*module._entry_points(), added]
    monkeypatch.setattr(module, "_entry_points", lambda: found)
    monkeypatch.setitem(registry._loaded, added, item)
