from typing import Any

class Row:
    time: int
    weight: float
    labels: list[float]
    features: list[Any]
    id: str | None
    has_label: bool
    has_text: bool
    has_key: bool
    has_value: bool
    def __init__(
        self, time: int, weight: float, labels: list[float], features: list[Any], id: str | None
    ) -> None: ...
    def with_labels(self, labels: list[float], weight: float) -> Row: ...

def pack(row: Row) -> bytes: ...
def unpack(data: bytes, n_labels: int, n_features: int) -> Row: ...
