"""Opens NetCDF files with the netCDF4 library, which is an optional part of Rainfade.

A `File` is a tree of `Group`s, and a group has `Variable`s. Opening a file reads only their names
and shapes, so a variable that would unpack beyond the limits is refused before it takes any memory.
Values come out as floats with NaN for a missing one, or as text. The file remembers which variables
were read, so that its reader can name the others for the user.
"""

import math
import re
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from topologies.errors import BadInput, MachineFault
from topologies.text import check_file, first_bytes

MAX_BYTES = 1 << 30
"""The size limit for a file, and for each variable that is read, at 8 bytes for each value."""
MAX_TOTAL_BYTES = 3 << 30
"""The limit for all the variables that are read from a file."""
_BYTES_OF_A_TEXT = 256
_LIBRARY_ERRORS = (
    ArithmeticError,
    AttributeError,
    LookupError,
    MemoryError,
    OSError,
    RuntimeError,
    TypeError,
    ValueError,
)

Floats = NDArray[np.float64]


class Variable:
    def __init__(self, file: "File", group_path: str, name: str, stored: Any) -> None:
        """`stored` is the library's variable, or else an attribute's value as a NumPy scalar."""
        self.file, self.name, self._stored = file, name, stored
        self.path = f"{group_path}/{name}".lstrip("/")
        self.attributes = _attributes(stored) if hasattr(stored, "ncattrs") else {}
        self.sizes: dict[str, int] = dict(
            zip(getattr(stored, "dimensions", ()), stored.shape, strict=True)
        )
        """The length of each dimension, without the one that counts the characters of a text."""
        self._dtype = np.dtype(stored.dtype)
        self.is_text = self._dtype.kind in "SU"
        # NetCDF-3 has no strings, so a last dimension counts their characters. A single character
        # for each link, such as V or H, needs no such dimension.
        last = next(reversed(self.sizes), None)
        self._is_characters = self._dtype == "S1" and last is not None and not last.endswith("_id")
        if self._is_characters:
            self.sizes.popitem()
        self.is_read = False

    @property
    def dimensions(self) -> tuple[str, ...]:
        return tuple(self.sizes)

    @property
    def unit(self) -> str:
        return self.attribute("units") or self.attribute("unit") or self.attribute("Units")

    def attribute(self, name: str) -> str:
        return str(self.attributes.get(name, "")).strip()

    def fault(self, cause: str) -> BadInput:
        return BadInput(f"{self.file.path}, variable {self.path!r}: {cause}")

    def _raw(self, part: Mapping[str, slice]) -> NDArray[Any]:
        index = tuple(part.get(each, slice(None)) for each in self.sizes)
        shape = [*self._stored.shape]
        shape[: len(index)] = (len(range(n)[i]) for n, i in zip(shape, index, strict=False))
        size = 8 * math.prod(shape)
        if self.is_text:
            size = max(size, _BYTES_OF_A_TEXT * math.prod(shape[: len(index)]))
        self.file.unpacked_bytes += size
        if size > MAX_BYTES or self.file.unpacked_bytes > MAX_TOTAL_BYTES:
            raise self.fault(
                f"it unpacks to more than the limit of {MAX_BYTES >> 30} GiB for a variable, or of "
                f"{MAX_TOTAL_BYTES >> 30} GiB for all; save a shorter period or a smaller area"
            )
        self.is_read = True
        return np.asarray(self._stored[(*index, ...)])

    def numbers(self, part: Mapping[str, slice] | None = None) -> Floats:
        """Returns the values, unpacked by CF's rules. `part` limits some of the dimensions."""
        if self._dtype.kind not in "iuf":
            raise self.fault("it holds no numbers")
        raw = self._raw(part or {})
        is_missing = self._is_missing(raw)
        if self.attribute("_Unsigned").casefold() == "true" and raw.dtype.kind == "i":
            raw = raw.view(raw.dtype.str.replace("i", "u"))
        with np.errstate(all="ignore"):
            values = raw.astype(np.float64, copy=False)
            values *= float(self.attributes.get("scale_factor", 1))
            values += float(self.attributes.get("add_offset", 0))
        values[is_missing | np.isinf(values)] = np.nan
        return values

    def _is_missing(self, raw: NDArray[Any]) -> NDArray[np.bool_]:
        from netCDF4 import default_fillvals

        # A value that was never written has its type's default, except in bytes, which have none.
        default = default_fillvals[raw.dtype.str[1:]] if raw.itemsize > 1 else ()
        marks = self.attributes.get("_FillValue", default), self.attributes.get("missing_value", ())
        is_missing = np.zeros(raw.shape, bool)
        for mark in (each for some in marks for each in np.ravel(some).tolist()):
            with suppress(ValueError), np.errstate(all="ignore"):
                is_missing |= raw == (float(mark) if isinstance(mark, str) else mark)
        return is_missing

    def texts(self) -> NDArray[Any]:
        """Returns the values as text, with "" for a missing one."""
        if self.is_text:
            raw = self._raw({})
            if self._is_characters:
                raw = np.ascontiguousarray(raw).view(f"S{raw.shape[-1]}")[..., 0]
            marks = {self.attribute("_FillValue"), self.attribute("missing_value")}
            texts = [each if each not in marks else "" for each in map(_text, raw.ravel().tolist())]
        elif self._dtype.kind in "iu" and {"scale_factor", "add_offset"}.isdisjoint(
            self.attributes
        ):
            raw = self._raw({})  # a float cannot hold every digit of a long id
            texts = np.where(self._is_missing(raw), "", raw.astype(str)).ravel().tolist()
        else:
            raw = self.numbers()
            texts = ["" if math.isnan(each) else str(each) for each in raw.ravel().tolist()]
        return np.array(texts, dtype=object).reshape(raw.shape)

    def arranged(self, values: NDArray[Any], sizes: Mapping[str, int]) -> NDArray[Any]:
        """Returns this variable's values over the given dimensions, in their order.

        The values repeat along a dimension that the variable lacks.
        """
        own = dict(zip(self.sizes, values.shape, strict=True))
        if any(size != sizes.get(name, 1) for name, size in own.items()):
            raise self.fault(
                f"it runs over ({', '.join(own)}), where ({', '.join(sizes)}) was expected"
            )
        order = [*(name for name in sizes if name in own), *(n for n in own if n not in sizes)]
        values = values.transpose([self.dimensions.index(name) for name in order])
        return np.broadcast_to(
            values.reshape([own.get(name, 1) for name in sizes]), tuple(sizes.values())
        )


@dataclass(frozen=True)
class Group:
    path: str
    attributes: Mapping[str, Any]
    variables: Mapping[str, Variable]
    parent: "Group | None"

    @property
    def lineage(self) -> list["Group"]:
        """The groups from the root down to this one."""
        return [*(self.parent.lineage if self.parent else ()), self]


class File:
    def __init__(self, path: Path, dataset: Any, unreadable: Sequence[str]) -> None:
        self.path, self._unreadable = path, unreadable
        self.unpacked_bytes = 0
        self.groups = list(self._walk(dataset, None))
        """Each group comes before those within it, so the first is the root."""
        self.variables = [each for group in self.groups for each in group.variables.values()]

    def _walk(self, stored: Any, parent: Group | None) -> Iterator[Group]:
        variables = {
            name: Variable(self, stored.path, name, each) for name, each in stored.variables.items()
        }
        yield (group := Group(stored.path, _attributes(stored), variables, parent))
        for each in stored.groups.values():
            yield from self._walk(each, group)

    @property
    def unread(self) -> list[str]:
        """The names of the variables that nobody has read. A name that groups share comes once."""
        read = {each.name for each in self.variables if each.is_read}
        names = [
            each.path if each.name in read else each.name
            for each in self.variables
            if not each.is_read
        ]
        return list(dict.fromkeys([*names, *self._unreadable]))


@contextmanager
def open_netcdf(path: Path) -> Iterator[File]:
    if not find_spec("netCDF4"):
        raise MachineFault(
            "reading NetCDF needs an extra: run `./lab setup`, or `pip install '.[netcdf]'`"
        )
    import netCDF4

    check_file(path, MAX_BYTES)
    try:
        # The library skips a variable of a type that it does not know, and only warns of it.
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            dataset = netCDF4.Dataset(path.resolve())  # it would take some relative paths for URLs
        skipped = re.findall(r"variable '(.*?)'", " ".join(str(each.message) for each in caught))
        with dataset:
            dataset.set_auto_maskandscale(False)
            dataset.set_auto_chartostring(False)
            # The library reads zeros beyond the end of a NetCDF-3 file, and 0 dBm is a good signal.
            if dataset.disk_format == "NETCDF3" and path.stat().st_size < _classic_size(dataset):
                raise BadInput(f"{path}: the file is cut short; copy or download it again")
            yield File(path, dataset, skipped)
    except _LIBRARY_ERRORS as error:
        cause = error.strerror if isinstance(error, OSError) else error
        raise BadInput(f"{path}: this is not NetCDF that we can read: {cause}") from error


def _classic_size(dataset: Any) -> int:
    """Returns the fewest bytes in which NetCDF-3 can store the dataset's header and values."""

    def entry(name: str, size: int) -> int:
        return 4 + sum(4 * math.ceil(each / 4) for each in (len(name), size))

    def attributes(owner: Any) -> int:
        return 8 + sum(
            entry(name, 8 + (len(value) if isinstance(value, str | bytes) else value.nbytes))
            for name, value in ((name, owner.getncattr(name)) for name in owner.ncattrs())
        )

    size = 24 + attributes(dataset) + sum(entry(name, 4) for name in dataset.dimensions)
    for name, each in dataset.variables.items():
        size += entry(name, 16 + 4 * each.ndim) + attributes(each)
        size += math.prod(each.shape) * each.dtype.itemsize
    return size


def _attributes(owner: Any) -> dict[str, Any]:
    values = {name: owner.getncattr(name) for name in owner.ncattrs()}
    return {name: _text(each) if isinstance(each, bytes) else each for name, each in values.items()}


def _text(value: object) -> str:
    if isinstance(value, bytes):
        is_utf_8 = value.decode(errors="ignore").encode() == value
        value = value.decode("utf-8" if is_utf_8 else "latin-1")
    return str(value).partition("\0")[0].strip()


def is_netcdf(path: Path) -> bool:
    """Returns whether the file starts as NetCDF-3 does, or as HDF5, on which NetCDF-4 is built."""
    start = first_bytes(path)
    # HDF5 allows a block of the user's own before its signature.
    is_hdf5 = any(start.startswith(b"\x89HDF\r\n\x1a\n", i) for i in (0, 512, 1024, 2048))
    return is_hdf5 or start.startswith((b"CDF\x01", b"CDF\x02", b"CDF\x05"))
