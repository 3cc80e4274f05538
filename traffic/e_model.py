"""The quality of a voice call by the E-model of ITU-T G.107, from a stream's delay and loss.

The codec is G.711 with packet loss concealment, and every parameter that the network does not set
has G.107's default. Clause numbers are those of the 06/2015 edition.
"""

import math
from dataclasses import dataclass

TERMINAL_DELAY_S = 0.060
"""The telephones add this: 20 ms to fill a packet, and 40 ms in a jitter buffer."""

_RO, _IS = 94.77, 1.41
"""The basic signal-to-noise ratio and the simultaneous impairments, at the default values."""
_NO, _RLR, _TELR, _WEPL = -61.18, 2, 65, 110
_BPL = 25.1
"""The codec's robustness to loss (G.113, appendix I). Its own impairment, Ie, is 0."""
_LARGEST_BURST_RATIO = 2
"""G.107 does not vouch for a higher one."""


@dataclass(frozen=True)
class CallQuality:
    r: float
    """The transmission rating, from 0 to 100."""
    mos: float
    """The estimated mean opinion score of a conversation, from 1 to 4.5."""


def _talker_echo(t_ms: float) -> float:
    terv = _TELR - 40 * math.log10((1 + t_ms / 10) / (1 + t_ms / 150))
    terv += 6 * math.exp(-0.3 * t_ms**2)
    excess = -1.5 * (_NO - _RLR) - (80 + 2.5 * (terv - 14))
    return (excess / 2 + math.sqrt(excess**2 / 4 + 100) - 1) * (1 - math.exp(-t_ms))


def _listener_echo(round_trip_ms: float) -> float:
    excess = _RO - 10.5 * (_WEPL + 7) / math.sqrt(math.sqrt(round_trip_ms + 1))
    return excess / 2 + math.sqrt(excess**2 / 4 + 169)


def _absolute_delay(t_ms: float) -> float:
    x = math.log2(max(t_ms / 100, 1))
    return 25 * (math.pow(1 + x**6, 1 / 6) - 3 * math.pow(1 + (x / 3) ** 6, 1 / 6) + 2)


def rating(mouth_to_ear_s: float, loss: float, burst_ratio: float = 1) -> float:
    """Returns R (s7.1), less the impairments of delay (s7.4) and of packet loss (s7.5)."""
    t_ms, percent = mouth_to_ear_s * 1e3, 100 * loss
    by_delay = _talker_echo(t_ms) + _listener_echo(2 * t_ms) + _absolute_delay(t_ms)
    by_loss = 95 * percent / (percent / burst_ratio + _BPL)
    return max(_RO - _IS - by_delay - by_loss, 0)


def opinion_score(r: float) -> float:
    """Converts a rating as in annex B."""
    return max(1 + 0.035 * r + r * (r - 60) * (100 - r) * 7e-6, 1)


def call_quality(delay_s: float, loss: float, mean_burst: float) -> CallQuality:
    """Scores a stream by its one-way delay, its loss, and the mean length of its runs of losses."""
    burst_ratio = min(max(mean_burst * (1 - loss), 1), _LARGEST_BURST_RATIO)
    r = rating(delay_s + TERMINAL_DELAY_S, loss, burst_ratio) if loss < 1 else 0
    return CallQuality(round(r, 1), round(opinion_score(r), 2))
