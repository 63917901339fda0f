"""How the public objects hand over their plain data, which is not itself public."""

from typing import Protocol, TypeVar, runtime_checkable

Data_co = TypeVar("Data_co", covariant=True)


@runtime_checkable
class Face(Protocol[Data_co]):
    """An object that users hold, such as `OnionResults` or `Clustering`."""

    def __onion_data__(self) -> Data_co: ...


def data_of(face: Face[Data_co]) -> Data_co:
    return face.__onion_data__()
