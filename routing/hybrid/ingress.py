"""Admits flows at the ingress, one by one, from what has been reserved (section III.C)."""

from collections.abc import Callable, Hashable, Iterator, Sequence
from typing import NamedTuple

from routing.hybrid.model import Reservations, Spans
from routing.paths import Floats
from topologies.network import Path

_EXACT_FIT = 1 - 1e-9


class Grant(NamedTuple):
    """The path and the protection that an admitted flow gets."""

    path: Path
    protected: bool
    accounts: tuple[Hashable, ...]
    """The keys of `Ingress.residual_bps` from which the flow's rate is deducted."""


class Ingress:
    """Admits a flow to the first that fits: protected, unprotected or unreserved capacity.

    Under `first_come`, reservations cover only the FSO links, and a flow is protected if it also
    fits all the RF links on its path. Unreserved capacity is sought on each demand's `spare_paths`.
    It excludes `reverse_bps`, the load that reverse traffic puts on each directed link without a
    reservation.
    """

    def __init__(
        self,
        spans: Spans,
        reservations: Reservations,
        first_come: bool,
        spare_paths: Sequence[Sequence[Path]] | None = None,
        reverse_bps: Floats | float = 0.0,
    ) -> None:
        protected, unprotected = reservations.protected, reservations.unprotected
        unreserved_bps = spans.residual_bps(protected) - spans.loads_bps(unprotected) - reverse_bps
        self.residual_bps: dict[Hashable, float] = {}
        for dlink, i in spans.numbers.items():
            self.residual_bps["radio", dlink] = spans.protectable_bps[i]
            self.residual_bps["unreserved", dlink] = unreserved_bps[i]
        offer = self._first_come if first_come else self._in_order
        self.offers = [
            list(offer(i, *shares))
            for i, shares in enumerate(zip(protected, unprotected, strict=True))
        ]
        for offers, paths in zip(self.offers, spare_paths or (), strict=False):
            offers += [Grant(p, False, tuple(("unreserved", dlink) for dlink in p)) for p in paths]

    def _in_order(
        self, demand: int, protected: dict[Path, float], unprotected: dict[Path, float]
    ) -> Iterator[Grant]:
        for is_protected, paths in ((True, protected), (False, unprotected)):
            for path, rate_bps in paths.items():
                self.residual_bps[account := (demand, is_protected, path)] = rate_bps
                yield Grant(
                    path, is_protected, (account, *_rf_accounts(path if is_protected else ()))
                )

    def _first_come(
        self, demand: int, protected: dict[Path, float], unprotected: dict[Path, float]
    ) -> Iterator[Grant]:
        for path in protected | unprotected:
            account = demand, path
            self.residual_bps[account] = protected.get(path, 0) + unprotected.get(path, 0)
            yield Grant(path, True, (account, *_rf_accounts(path)))
            yield Grant(path, False, (account,))

    def admit(
        self, demand: int, rate_bps: float, works: Callable[[Grant], bool] | None = None
    ) -> Grant | None:
        residual_bps, needed_bps = self.residual_bps, rate_bps * _EXACT_FIT
        for grant in self.offers[demand]:
            for account in grant.accounts:
                if residual_bps[account] < needed_bps:
                    break
            else:
                if works is None or works(grant):
                    self.release(grant, -rate_bps)
                    return grant
        return None

    def release(self, grant: Grant, rate_bps: float) -> None:
        for account in grant.accounts:
            self.residual_bps[account] += rate_bps


def _rf_accounts(path: Path) -> Iterator[Hashable]:
    return (("radio", dlink) for dlink in path)
