"""A group as bytes, and back. docs/saved-state.md describes them."""

from collections.abc import Callable
from typing import Any

from flhstream._input import arguments
from flhstream._models.base import opening
from flhstream._models.keys.group import Group, Served
from flhstream._models.keys.names import key_as_json, key_of_json
from flhstream._models.keys.pool import Pool
from flhstream._records import saving
from flhstream._records.classes import Labels
from flhstream._saving import container, names

KIND = "Group"
_SECTIONS_PER_POOL = 3


def pack(
    group: Group, keeps_objects: bool = False, rename: Callable[[Any], Any] = lambda key: key
) -> tuple[bytes, list[list[Any]]]:
    """The bytes, and the user's names and classes, which `keeps_objects` leaves out of them."""
    objects = [group.labels.classes if group.labels else []]
    layouts: list[Any] = []
    sections: list[bytes] = []
    for pool in group.pools:
        saved = saving.save(pool.encoder) if pool.encoder else saving.Saved([], {}, b"")
        objects, layouts = objects + saved.objects, [*layouts, saved.layout]
        sections += (*pool.kernel.dump(), bytes(saved.numbers))
    notes = [(key, *item) for key, each in group.notes.items() for item in each.items()]
    settings = {
        "objects": None if keeps_objects else [list(map(names.encode, each)) for each in objects],
        "layouts": layouts,
        "first_is_positive": bool(group.labels and group.labels.first_is_positive),
        "keys": [key_as_json(rename(key)) for key in group.slots],
        "slots": list(group.slots.values()),
        "free_slots": group.free_slots,
        "notes": [[key_as_json(key), name, s.values, len(s.notes)] for key, name, s in notes],
    }
    sections += (note for *_, served in notes for note in served.notes)
    return container.pack(KIND, settings, sections), objects


def load(group: Group, data: container.Bytes, objects: Any = None) -> Group:
    """Into a new group, which is discarded if this fails."""
    with opening():
        kind, settings, sections, _ = container.unpack(data)
        if kind != KIND:
            raise ValueError("it lacks what its keys have shared")
        classes, *objects = objects or [list(map(names.decode, o)) for o in settings["objects"]]
        if group.labels:
            group.labels = Labels(classes, bool(settings["first_is_positive"]))
        layouts, rest = settings["layouts"], iter(sections)
        if len(layouts) != (len(group.labels.heads) if group.labels else 1):
            raise ValueError("its classes do not match its numbers")
        if len(sections) < _SECTIONS_PER_POOL * len(layouts):
            raise ValueError("its numbers are cut short")
        must_take_records, count = group.takes_records, len(objects) // len(layouts)
        group.pools = [
            _pool(group, layout, objects[k * count : (k + 1) * count], rest.__next__)
            for k, layout in enumerate(layouts)
        ]
        group.slots = dict(zip(map(_key, settings["keys"]), settings["slots"], strict=True))
        group.free_slots = list(settings["free_slots"])
        slots = [
            arguments.count(s, "a slot", 0) for s in (*group.slots.values(), *group.free_slots)
        ]
        if any(sorted(slots) != list(range(pool.kernel.n_slots)) for pool in group.pools):
            raise ValueError("its keys do not match its numbers")
        if any(bool(pool.encoder) < must_take_records for pool in group.pools):
            raise ValueError("it lacks its columns")
        for key, name, values, n_notes in settings["notes"]:
            notes = tuple(bytes(next(rest, b"")) for _ in range(min(n_notes, len(layouts))))
            group.notes.setdefault(_key(key), {})[name] = Served(tuple(map(float, values)), notes)
    return group


def _pool(group: Group, layout: Any, objects: Any, next_section: Callable[[], Any]) -> Pool:
    pool = Pool(group.is_classifier, group.settings | ({"n_features": 0} if layout else {}))
    width = pool.kernel.n_features
    pool.kernel.load(next_section(), next_section())
    numbers = next_section()
    if layout:
        pool.kernel.widen(arguments.count(layout["width"], "its width", pool.kernel.n_features))
        pool.take_records([])
        saving.load(pool.encoder, saving.Saved(objects, layout, numbers), [pool.kernel])
    elif pool.kernel.n_features != width:
        raise ValueError("its size does not match its settings")
    return pool


def _key(saved: Any) -> Any:
    if (key := key_of_json(saved)) is None:
        raise ValueError("it has a key that is no key")
    return key
