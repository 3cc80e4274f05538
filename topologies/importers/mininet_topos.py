"""Converts a Mininet `Topo` into the `network` of a scenario, and finds one in a user's script.

Hosts and switches both become nodes, so that a host's link keeps its `bw`, `delay` and `loss`.
"""

import inspect
import re
import runpy
import sys
import traceback
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from topologies.errors import BadInput, some, unknown
from topologies.text import check_file

_MODULE = "mininet_custom"
_DEFAULT_MBIT = 1000
_MAX_BYTES = 4 << 20
_TC_TIME = re.compile(r"([\d.]+(?:e-?\d+)?) ?(s|ms|us)?(?:ecs?)?", re.IGNORECASE)
_CONVERTED = {"bw", "delay", "jitter", "loss", "max_queue_size"}
_PLUMBING = {"node1", "node2", "port1", "port2", "key", "cls", "use_htb", "isSwitch"}


def _time(value: object) -> str:
    """Converts a time as tc reads it, in which a bare number counts microseconds."""
    match = _TC_TIME.fullmatch(str(value).strip())
    return f"{match[1]}{(match[2] or 'us').lower()}" if match else str(value)


def _link(options: Mapping[str, Any]) -> dict[str, Any]:
    link = {
        "between": [str(options["node1"]), str(options["node2"])],
        "capacity": f"{options.get('bw') or _DEFAULT_MBIT}Mbit",
    }
    link |= {key: _time(options[key]) for key in ("delay", "jitter") if options.get(key)}
    if loss := options.get("loss"):
        link["loss"] = f"{loss}%"
    if packets := options.get("max_queue_size"):
        link["queue"] = f"{packets} packets"
    return link


def network_of(topo: Any) -> tuple[dict[str, Any], list[str]]:
    """Returns the `network` key, and notes on what was assumed or left out."""
    if not all(hasattr(topo, name) for name in ("iterLinks", "nodeInfo")):
        raise BadInput(f"{topo!r} is not a Mininet Topo")
    if isinstance(topo, type):
        raise BadInput(f"give an instance of the Topo, such as {topo.__name__}()")
    links = [options for _, _, options in topo.iterLinks(withInfo=True)]
    notes = []
    if unshaped := [f"{each['node1']}-{each['node2']}" for each in links if not each.get("bw")]:
        notes.append(f"assumed {_DEFAULT_MBIT} Mbit/s where a link has no `bw`: {some(unshaped)}")
    everything = (*links, *map(topo.nodeInfo, topo.nodes()))
    given = {key for each in everything for key, value in each.items() if value is not None}
    if ignored := sorted(given - _CONVERTED - _PLUMBING):
        notes.append(f"left out these options of nodes and links: {', '.join(ignored)}")
    return {"nodes": list(map(str, topo.nodes())), "links": list(map(_link, links))}, notes


class _WouldBuild(BaseException):
    """A script has asked for a Mininet network. No `except Exception` of its own can stop this."""


@contextmanager
def _as_a_script(path: Path) -> Iterator[None]:
    """Lets a file import its neighbours, and stops it where it would start to build a network."""
    from mininet.net import Mininet

    def stop(_: object, topo: object = None, *__: Any, **___: Any) -> None:
        raise _WouldBuild(topo)

    saved = Mininet.__init__, sys.argv, sys.path
    Mininet.__init__, sys.argv, sys.path = stop, [str(path)], [*sys.path, str(path.parent)]
    try:
        yield
    except BadInput:
        raise
    except (Exception, SystemExit) as error:
        frames = traceback.extract_tb(error.__traceback__)
        lines = [each.lineno for each in frames if each.filename == str(path)]
        line = error.lineno if isinstance(error, SyntaxError) else lines[-1] if lines else 1
        raise BadInput(f"{path}:{line}: {type(error).__name__}: {error}") from error
    finally:
        Mininet.__init__, sys.argv, sys.path = saved


def run_file(path: Path, choice: str | None) -> Any:
    """Runs the file, and returns its Topo. `choice` is as for `mn --topo`: NAME,ARGUMENT,KEY=VALUE.

    That is one of the file's `topos` or classes. As under `mn --custom`, the file is not run as
    `__main__`. If it starts a network all the same, the Topo is the one that it gives to Mininet.
    """
    from mininet.topo import Topo
    from mininet.util import splitArgs

    check_file(path, _MAX_BYTES)
    with _as_a_script(path):
        try:
            names = runpy.run_path(str(path), run_name=_MODULE)
        except _WouldBuild as stopped:
            if stopped.args[0] is None:
                raise BadInput(f"{path}: it builds its network without a Topo") from None
            return stopped.args[0]
        makers = names.get("topos") or {
            name: each
            for name, each in names.items()
            if inspect.isclass(each) and issubclass(each, Topo) and each.__module__ == _MODULE
        }
        if not makers:
            raise BadInput(f"{path}: it defines no subclass of Topo, and no `topos`")
        if not choice and len(makers) > 1:
            raise BadInput(f"{path}: choose with --topo among {', '.join(makers)}")
        name, arguments, keywords = splitArgs(choice or next(iter(makers)))
        if name not in makers:
            raise BadInput(f"{path}: {unknown('topo', name, makers)}")
        return makers[name](*arguments, **keywords)
