"""What the steps before a collection say about it."""

from collections.abc import Callable, Iterator
from typing import Any

import apache_beam as beam
from apache_beam.runners.common import DoFnSignature
from apache_beam.transforms.window import GlobalWindows, SlidingWindows


def _ancestry(records: Any, inputs_of: Callable[[Any], Any]) -> Iterator[Any]:
    """The collection, and those that it comes from."""
    found, unvisited = {id(records)}, [records]
    while unvisited:
        yield (collection := unvisited.pop())
        for each in inputs_of(collection.producer) if collection.producer else ():
            if isinstance(each, beam.PCollection) and id(each) not in found:
                found.add(id(each))
                unvisited.append(each)


def is_bounded(records: Any) -> bool:
    """Beam marks the tagged outputs of an endless DoFn as bounded, so look further up."""
    for each in _ancestry(records, lambda step: step.inputs):
        fn = getattr(getattr(each.producer, "transform", None), "fn", None)
        if not each.is_bounded or (
            isinstance(fn, beam.DoFn) and DoFnSignature(fn).is_unbounded_per_element()
        ):
            return False
    return True


def _enclosing(step: Any, kinds: Any) -> Any:
    while step and not isinstance(step.transform, kinds):
        step = step.parent
    return step


def _holds_copies(records: Any) -> bool:
    """Whether the rows are as sliding windows copied them, and not each window's own result."""

    def inputs_of(step: Any) -> Any:
        step = _enclosing(step, beam.Reshuffle) or step
        return () if isinstance(step.transform, beam.WindowInto) else step.inputs

    return not any(
        _enclosing(each.producer, (beam.GroupByKey, beam.BatchElements, beam.GroupIntoBatches))
        and not _enclosing(each.producer, beam.Reshuffle)
        for each in _ancestry(records, inputs_of)
    )


def _newest_copy(
    element: Any,
    period: Any,
    timestamp: Any = beam.DoFn.TimestampParam,
    window: Any = beam.DoFn.WindowParam,
) -> Iterator[Any]:
    """Sliding windows hold a row several times, and it must be learned once."""
    if timestamp - window.start < period or timestamp >= window.end:
        yield element


def in_global_window(records: Any) -> Any:
    """Beam keeps state for each window, so any other would reset the models."""
    windowing, element_type = records.windowing, records.element_type
    if isinstance(windowing.windowfn, SlidingWindows) and _holds_copies(records):
        records |= "OneCopy" >> beam.FlatMap(_newest_copy, windowing.windowfn.period)
        records.element_type = element_type
    if not windowing.is_default():
        records |= "GlobalWindow" >> beam.WindowInto(GlobalWindows())
    return records
