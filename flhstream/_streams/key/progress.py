"""How far in time a key has got, in a way that one wrong time cannot spoil."""

from dataclasses import dataclass

from flhstream._streams.job.event_time import DAY, NO_TIME, is_far_ahead


@dataclass(slots=True)
class Progress:
    mark: int = NO_TIME
    """Rows before this time are late."""
    step: int = 0
    """By which the mark last moved."""
    jump: int = NO_TIME
    """The time of a row that was learned far ahead of the mark, until a later one bears it out."""
    seen: int = NO_TIME
    """The time of the latest row, with or without a label. Expiry counts from here."""

    def is_jump(self, time: int) -> bool:
        return self.step > 0 and time - self.mark > max(DAY, 100 * self.step)

    def has_passed(self, time: int) -> bool:
        return (time <= self.mark and not is_far_ahead(self.mark, time)) or time == self.jump

    def advance(self, time: int) -> None:
        """A row of this time has been learned."""
        if time <= self.mark:
            if is_far_ahead(self.mark, time):  # the key's first row had a wrong time
                self.mark, self.step, self.seen = time, 0, time
        elif NO_TIME < self.jump < time:
            self.mark, self.step, self.jump = time, time - self.jump, NO_TIME
        elif self.is_jump(time):
            self.jump = time
        else:
            self.mark, self.step = time, time - self.mark if self.mark > NO_TIME else 0
