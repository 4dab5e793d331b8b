"""Opening a key's saved model, if it fits the job."""

import logging
import struct
from collections.abc import Iterable
from functools import cache
from typing import Any

from flhstream import from_bytes
from flhstream._saving import container
from flhstream._saving.loading import KEY_MODEL
from flhstream._streams.group import carriers
from flhstream._streams.job import models
from flhstream._streams.job.event_time import NO_TIME
from flhstream._streams.job.outputs import SHARED, Aside
from flhstream._streams.job.settings import Job
from flhstream._streams.key.join import Habit
from flhstream._streams.key.ledger import Recent
from flhstream._streams.key.model import KeyModel, Suspect
from flhstream._streams.key.targets import Targets, require_same
from flhstream._streams.rows.compiled import Progress

_N_SECTIONS = 7


def misfit(key: Any, reason: object) -> ValueError:
    return ValueError(
        f"the saved flhstream state of key {key!r} does not fit this job: {reason} Run with the "
        "settings that it was saved with, or start without it."
    )


def load(job: Job, key: Any, data: bytes) -> KeyModel:
    """Opens what a job saved, or a plain model that was trained elsewhere."""
    try:
        data, _ = carriers.split(data)
        kind, settings, sections, _ = container.unpack(data)
        if kind != KEY_MODEL:
            targets = Targets(job, from_bytes(data, loss=job.kind.own_loss))
            for each in targets.models:
                models.require_columns(each, job.features if job.kind.has_features else job.targets)
            return KeyModel(job, targets)
        return _load_key_model(job, settings, list(map(bytes, sections)))
    except (ValueError, LookupError, TypeError, OverflowError, struct.error) as error:
        raise misfit(key, error) from None


def _load_key_model(job: Job, settings: dict[str, Any], sections: list[bytes]) -> KeyModel:
    for name in ("features", "targets"):
        require_same(name, settings[name], job.meaning[name])
    sections += [b""] * (_N_SECTIONS - len(sections))
    saved, pasts, digests, requests, labels, times, suspect = sections
    mark = int(settings["learned_up_to"])
    step, jump, seen, n_learned = map(int, settings.get("progress", (0, NO_TIME, mark, 0)))
    targets = Targets(job, from_bytes(saved, loss=job.kind.own_loss), pasts)
    model = KeyModel(job, targets)
    model.recent = Recent(digests, times, max(mark, seen))
    model.progress, model.n_learned = Progress(mark, step, jump, seen), n_learned
    model.has_only_requests = bool(settings.get("has_only_requests"))
    model.suspect = Suspect(int(settings["idle_since"]), suspect) if suspect else None
    field, group = settings.get("group", (None, None))
    if field == job.group_field:
        model.group = group
    elif field and job.group_field:
        _warn_of_another_field(field, job.group_field)
    model.join.habit = Habit(settings.get("habit", Habit.UNKNOWN))
    model.join.requests.load(job, requests, True)
    model.join.labels.load(job, labels, False)
    return model


@cache
def _warn_of_another_field(saved: str, wanted: str) -> None:
    logging.getLogger("flhstream").warning(
        "The saved models shared by %r, and this job shares by %r. Each key keeps its own model, "
        "but a group starts blank unless one had its name before.",
        saved,
        wanted,
    )


def carried(job: Job, saved: Iterable[bytes]) -> list[Aside]:
    """What initial models bring for the job's second step."""
    found = (carriers.split(data)[1] for data in saved if job.shares)
    return [Aside(SHARED, shared) for shared in found if shared]


def carried_group(job: Job, saved: Iterable[bytes]) -> str | None:
    """The group whose shard they carry, for a key that has none of its own to carry it on."""
    origins = (carriers.origin_of(aside.value) for aside in carried(job, saved))
    return next(origins, (None,))[0] if job.group_field else None


def latest(job: Job, key: Any, saved: Iterable[bytes]) -> KeyModel | None:
    """The one that has got furthest."""
    opened = [load(job, key, data) for data in saved]
    return max(opened, key=lambda model: model.progress.latest, default=None)
