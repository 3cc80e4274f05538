"""The figures that the MPR paper publishes, and the arithmetic that tests its table IX."""

import math
from collections.abc import Callable
from itertools import product

import numpy as np
from scipy.optimize import brentq

from routing.paths import Floats
from testbed.studies.experiment import Cell, Trial
from testbed.studies.multi_plane import layout
from testbed.studies.multi_plane.layout import CASES, DELAY, MBIT, SHARES, SWEPT
from testbed.studies.multi_plane.sweep import Sweep, sweep_figures
from topologies.access import ACCESS_NETWORKS

# A row for each share of internal traffic. The columns are OSPF, MPR and QMPR, within each of them
# cases I and II, and within each case the meshings M1 and M2.
_TABLE_IV = """
      4.82   4.82   3.94   3.94  12.01  10.03  10.00   9.65  11.26   9.96  10.06   7.06
      5.03   5.03   4.03   4.03  12.22  10.27  10.46   9.74  11.70  10.20  10.38   7.37
      5.23   5.23   4.11   4.11  12.63  10.54  11.01  10.04  11.84  10.22  10.49   7.49
      5.43   5.43   4.32   4.32  12.81  10.76  11.22  10.26  12.01  10.27  10.65   7.65
      5.46   5.46   4.56   4.56  13.39  11.47  11.56  10.47  12.21  10.30  10.89   7.89
      5.92   5.92   4.78   4.78  13.56  11.62  11.84  10.95  12.55  10.35  10.10   8.10
      6.01   6.01   4.80   4.80  13.75  11.85  12.41  11.01  12.86  10.52  10.35   8.35
      6.54   6.54   4.85   4.85  13.96  11.95  12.21  11.20  12.94  10.88  10.54   8.54
      6.84   6.84   4.87   4.87  15.02  12.02  12.56  11.37  13.59  11.03  10.83   8.83
"""
_TABLE_V = """
        81     81     48     48  159.8  152.1  109.4  100.5  138.5  129.5   92.5   80.1
      81.4   81.4   48.3   48.3  160.4  152.8  109.6  100.5  139.8  129.8   92.8   80.8
      81.8   81.8   48.8   48.8  161.3  153.1    110  100.6    140    130     93     81
      82.3   82.3     49     49    162  153.8  110.3  100.6  140.5  130.6   93.1   81.2
      82.7   82.7   49.3   49.3  162.7  154.2  110.8  101.1  140.8    131   93.4   81.6
        83     83   49.7   49.7  163.6  154.8    111  101.3  141.3  131.2   93.8   81.7
      83.5   83.5     50     50  164.7    155  111.3  101.7  141.7  131.9   94.1     82
      83.8   83.8   50.2   50.2  165.3  155.7  111.8    102  142.3  132.2   94.5   82.7
      84.2   84.2   50.4   50.4  165.9  156.3    112  102.1  142.8  132.8   95.3   82.9
"""
_TABLE_VI = """
     30.01  30.01  26.86  26.74  40.37  50.28  51.82  58.14  40.25  48.30  48.78  55.84
     29.92  29.92  26.52  26.45  40.35  50.21  51.25  57.62   40.2  48.16  48.21  55.82
     29.92  29.92  26.49  26.39  40.48  50.50  50.87  57.60  40.29   48.1  47.92  55.74
     29.88  29.88  26.44  26.37  40.26  49.91  50.39  57.40  40.17  47.93  47.54  55.61
     29.82  29.82   26.4   26.3  40.18  49.81  50.12  57.03  40.16  47.39  47.11  54.81
     29.77  29.77  26.35  26.28  40.12  49.49  49.15  56.43  40.07   46.9  48.49  54.62
     29.61  29.61  26.32  26.22   40.9  49.38  49.06  56.53  40.03  46.92  46.82  54.47
     29.59  29.59  26.29  26.18  40.42  49.26  48.73  56.11     40  46.51  46.68  54.22
     29.47  29.47  26.18  26.12  40.29   48.8  48.65  56.04  39.95  46.19  46.57  54.03
"""
_TABLE_VII = """
     31.29  31.29  47.44  47.44  47.44  52.52  102.2    120  42.84  48.52  97.39    115
     31.26  31.26  47.15  47.15  47.15  52.53  102.1  120.3  42.45  48.53  96.34    115
     31.15  31.15  47.02  47.02  46.18  52.43  101.1  120.8  42.18  48.43  97.84  115.7
     30.30  30.30  46.51  46.51  46.63  51.61  100.5  120.1  42.51  47.61  96.35    114
     30.08  30.08  46.24  46.24  45.24  51.46  100.5  119.5  42.14  46.63  97.36  114.4
     30.18  30.18  46.44  46.44  45.39  50.54  100.4  118.7  41.44  46.54  96.19  113.3
     30.19  30.19  46.14  46.14  45.24  50.70  100.2  116.2  41.44  46.21  96.65  113.1
     30.07  30.07  45.21  45.21  45.21  50.34  99.83  114.9  41.21  44.54  96.14  112.6
     30.04  30.04  44.08  44.08  45.08  50.15  99.45  113.2  41.08  42.15  96.61  112.3
"""

# From here on, each tuple has a value for each topology.
_TABLE_I = 4, 5, 3, 5
_TABLE_VIII = {"mpr": (0.73, 0.53, 0.62, 0.49), "k-paths": (0.51, 0.47, 0.41, 0.45)}
_TABLE_IX: dict[str, dict[str, tuple[float, ...]]] = {
    MBIT: {
        "hop-count": (34, 34, 47.5, 47.5),
        "mpr": (50.6, 51.2, 77, 77.7),
        "qmpr": (49.5, 49.7, 70.8, 71.1),
        "k-paths": (46.8, 50, 72.2, 74.4),
    },
    layout.BLOCKED: {
        "hop-count": (17.8, 17.9, 61.1, 61.1),
        "mpr": (6.3, 6.1, 52.2, 50.1),
        "qmpr": (9.4, 8.3, 54.1, 53.9),
        "k-paths": (9.2, 8.4, 56.1, 52.4),
    },
    layout.FULLEST: {
        "hop-count": (0.816, 0.816, 0.932, 0.932),
        "mpr": (0.79, 0.78, 0.92, 0.911),
        "qmpr": (0.71, 0.69, 0.914, 0.907),
        "k-paths": (0.808, 0.806, 0.924, 0.921),
    },
    DELAY: {
        "hop-count": (6, 6, 100, 100),
        "mpr": (16.6, 35.1, 110.1, 119.2),
        "qmpr": (14.7, 16.6, 109.8, 118.9),
        "k-paths": (11.2, 13.3, 109.9, 118.92),
    },
}


_BLOCKING: dict[str, Callable[[Floats], Floats]] = {
    "b of offered": lambda admitted: 1 - admitted,
    "b of delivered": lambda admitted: 1 / admitted - 1,
}
"""The blocking rate b for a share of sessions admitted. Section V-B.1 defines the second."""
_STEADY, _RISING = np.ones(1), (np.arange(1, 13) / 12) ** 2
"""The offered load at each snapshot, as a share of the last. It rises as the study's does."""


def _carried(loads: Floats, definition: str, blocking: float) -> float:
    """Returns the mean load through the one bottleneck that gives this mean blocking."""

    def excess(capacity: float) -> float:
        return float(_BLOCKING[definition](np.minimum(capacity / loads, 1)).mean() - blocking)

    return float(np.minimum(loads, brentq(excess, 1e-6, 1)).mean())


def table_ix_arithmetic() -> Trial:
    """Returns the offered load and the gain that each blocking rate of table IX implies.

    If blocking is counted over a whole run, that gain is the one at the run's end, when the schemes
    differ most. If it is a mean over snapshots, the early ones dilute it, and imply a larger gain.
    """
    figures: Trial = {}
    for (i, topology), scheme in product(enumerate(ACCESS_NETWORKS), _TABLE_IX[MBIT]):
        mbit, ospf_mbit = (_TABLE_IX[MBIT][each][i] for each in (scheme, "hop-count"))
        b, ospf_b = (_TABLE_IX[layout.BLOCKED][each][i] / 100 for each in (scheme, "hop-count"))
        row = {f"offered, {by}": mbit / _carried(_STEADY, by, b) for by in _BLOCKING}
        row["gain in Mbit/s"] = mbit / ospf_mbit
        for (suffix, loads), by in product((("", _STEADY), (", snapshots", _RISING)), _BLOCKING):
            row[f"gain, {by}{suffix}"] = _carried(loads, by, b) / _carried(loads, by, ospf_b)
        figures |= {Cell(layout.ARITHMETIC, f"{topology} {scheme}", c): x for c, x in row.items()}
    return figures


def _tables_iv_to_vii() -> Trial:
    sweeps: dict[str, Sweep] = {topology: {} for topology in ACCESS_NETWORKS}
    for size, column, text in (
        ("T1", DELAY, _TABLE_IV),
        ("T2", DELAY, _TABLE_V),
        ("T1", MBIT, _TABLE_VI),
        ("T2", MBIT, _TABLE_VII),
    ):
        places = product(SHARES, SWEPT, CASES, ("M1", "M2"))
        for (share, scheme, case, meshing), value in zip(places, text.split(), strict=True):
            sweeps[size + meshing].setdefault((scheme, case, share), {})[column] = float(value)
    return {
        key: float(f"{value:.4g}")
        for topology, sweep in sweeps.items()
        for key, value in sweep_figures(topology, sweep).items()
    }


def _tables_i_viii_and_ix(topology: str, i: int) -> Trial:
    mpr, mpls = (each[i] for each in _TABLE_VIII.values())
    figures: Trial = {
        Cell(layout.RELIABILITY, topology, "planes"): _TABLE_I[i],
        Cell(layout.RELIABILITY, topology, "reliability of mpr"): mpr,
        Cell(layout.RELIABILITY, topology, "reliability of k-paths"): mpls,
        Cell(layout.READINGS, layout.AS_WRITTEN, topology): round(math.log(mpls, mpr), 2),
    }
    for case in CASES:
        figures[Cell(layout.PLANES, f"{topology} {case}", "planes")] = _TABLE_I[i]
    for scheme, mbit in _TABLE_IX[MBIT].items():
        row = f"{topology} {scheme}"
        for column, by_scheme in _TABLE_IX.items():
            value = by_scheme[scheme][i]
            figures[Cell(layout.at_stated_load(layout.DOWNLINK, 1), row, column)] = value
            defined = layout.BLOCKED_PER_DELIVERED if column == layout.BLOCKED else column
            figures[Cell(layout.TABLE_IX, row, defined)] = value
        for column, other in ((layout.GAIN, "hop-count"), (layout.AGAINST_MPLS, "k-paths")):
            gain = mbit[i] / _TABLE_IX[MBIT][other][i]
            figures[Cell(layout.TABLE_IX, row, column)] = round(gain, 2)
    return figures


PUBLISHED: Trial = _tables_iv_to_vii() | {
    key: value
    for i, topology in enumerate(ACCESS_NETWORKS)
    for key, value in _tables_i_viii_and_ix(topology, i).items()
}
