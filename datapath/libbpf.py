"""A minimal ctypes binding of libbpf.

`BpfObject` sizes the maps of a compiled object and loads it. Array maps are then memory-mapped,
hash maps are written by system call, and ring buffers carry records up from the kernel.
"""

import ctypes
import mmap
import os
import struct
from collections.abc import Mapping
from ctypes import c_char_p, c_int, c_size_t, c_uint32, c_uint64, c_void_p
from functools import cache
from pathlib import Path
from typing import Any

from topologies.errors import MachineFault

LIBRARY = "libbpf.so.1"

_BPF_MAP_TYPE_ARRAY, _BPF_F_INNER_MAP = 2, 1 << 12

_OnSample = ctypes.CFUNCTYPE(c_int, c_void_p, c_void_p, c_size_t)
_SIGNATURES: dict[str, tuple[Any, ...]] = {
    "bpf_object__open_file": (c_void_p, c_char_p, c_void_p),
    "bpf_object__load": (c_int, c_void_p),
    "bpf_object__find_map_by_name": (c_void_p, c_void_p, c_char_p),
    "bpf_object__find_program_by_name": (c_void_p, c_void_p, c_char_p),
    "bpf_program__fd": (c_int, c_void_p),
    "bpf_map__fd": (c_int, c_void_p),
    "bpf_map__value_size": (c_uint32, c_void_p),
    "bpf_map__max_entries": (c_uint32, c_void_p),
    "bpf_map__set_max_entries": (c_int, c_void_p, c_uint32),
    "bpf_map_update_elem": (c_int, c_int, c_char_p, c_char_p, c_uint64),
    "bpf_map_create": (c_int, c_int, c_char_p, c_uint32, c_uint32, c_uint32, c_char_p),
    "ring_buffer__new": (c_void_p, c_int, _OnSample, c_void_p, c_void_p),
    "ring_buffer__consume": (c_int, c_void_p),
    "ring_buffer__epoll_fd": (c_int, c_void_p),
}


@cache
def _libbpf() -> ctypes.CDLL:
    library = ctypes.CDLL(LIBRARY, use_errno=True)
    for name, (result, *arguments) in _SIGNATURES.items():
        function = getattr(library, name)
        function.restype, function.argtypes = result, arguments
    return library


def _checked(result: int | None, what: str) -> int:
    if result is None or result < 0:
        raise OSError(ctypes.get_errno(), f"{what}: {os.strerror(ctypes.get_errno())}")
    return result


class HashMap:
    def __init__(self, fd: int) -> None:
        self._fd = fd

    def put(self, key: Any, value: Any) -> None:
        """Replaces the entry whole. Key and value are ctypes objects."""
        _checked(_libbpf().bpf_map_update_elem(self._fd, bytes(key), bytes(value), 0), "map write")

    def put_new_array(self, index: int, entries: int, entry_bytes: int) -> None:
        """Replaces an entry of this map of maps with an array of zeros."""
        options = struct.pack("Q20xI", 32, _BPF_F_INNER_MAP)  # bpf_map_create_opts
        made = _libbpf().bpf_map_create(_BPF_MAP_TYPE_ARRAY, None, 4, entry_bytes, entries, options)
        fd = _checked(made, "a new map")
        try:
            self.put(c_uint32(index), c_uint32(fd))
        finally:
            os.close(fd)


class Ring:
    """A ring buffer of records from the kernel. `select` finds it readable while it holds any."""

    def __init__(self, fd: int) -> None:
        self._records: list[bytes] = []
        self._callback = _OnSample(self._on_sample)
        self._ring = _checked(_libbpf().ring_buffer__new(fd, self._callback, None, None), "ring")

    def _on_sample(self, _: int, data: int, size: int) -> int:
        self._records.append(ctypes.string_at(data, size))
        return 0

    def fileno(self) -> int:
        return int(_libbpf().ring_buffer__epoll_fd(self._ring))

    def take(self) -> list[bytes]:
        _checked(_libbpf().ring_buffer__consume(self._ring), "ring")
        records, self._records = self._records, []
        return records


class BpfObject:
    """Loaded programs and their maps. They last as long as this process and its forks."""

    def __init__(self, path: Path, map_sizes: Mapping[str, int]) -> None:
        self._object = _checked(_libbpf().bpf_object__open_file(bytes(path), None), str(path))
        for name, entries in map_sizes.items():
            _checked(_libbpf().bpf_map__set_max_entries(self._map(name), max(entries, 1)), name)
        if error := _libbpf().bpf_object__load(self._object):
            raise MachineFault(
                f"the kernel refused the eBPF datapath ({os.strerror(-error)}); it needs Linux "
                "5.18 or newer with CONFIG_BPF_SYSCALL, and real root rather than a container's"
            )

    def _map(self, name: str) -> int:
        return _checked(_libbpf().bpf_object__find_map_by_name(self._object, name.encode()), name)

    def _map_fd(self, name: str) -> int:
        return int(_libbpf().bpf_map__fd(self._map(name)))

    def program_fd(self, name: str) -> int:
        program = _libbpf().bpf_object__find_program_by_name(self._object, name.encode())
        return int(_libbpf().bpf_program__fd(_checked(program, name)))

    def array(self, name: str, entry: Any) -> "ctypes.Array[Any]":
        """Maps an array into memory, so that reading and writing it take no system call."""
        size = _libbpf().bpf_map__value_size(self._map(name))
        assert size == ctypes.sizeof(entry), f"{name} differs between tables.h and tables.py"
        assert size % 8 == 0, "the kernel pads the entries of an array to 8 bytes"
        entries = _libbpf().bpf_map__max_entries(self._map(name))
        array: ctypes.Array[Any] = (entry * entries).from_buffer(
            mmap.mmap(self._map_fd(name), size * entries)
        )
        return array

    def hash_map(self, name: str) -> HashMap:
        return HashMap(self._map_fd(name))

    def ring(self, name: str) -> Ring:
        return Ring(self._map_fd(name))
