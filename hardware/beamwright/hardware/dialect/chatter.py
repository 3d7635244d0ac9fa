"""Lines that answer no command: which of them mean that the device has restarted."""

import re
from collections import OrderedDict, deque
from dataclasses import dataclass, field

_BANNER_WORDS = re.compile(
    r"ready|boot|reset|rst:|start|init|version|firmware|welcome|hello|power.?(on|up)", re.IGNORECASE
)
_FIRST_WORD = re.compile(r"(?![0-9a-fx]+\b)[a-z]+", re.IGNORECASE)
_MOST_KINDS = 256
# A line is routine once it has come this often within so many seconds. A likely banner needs more.
_ROUTINE = (3, 60.0)
_ROUTINE_BANNER = (8, 10.0)
_MOST_ALARMS = 6  # in a minute, from lines that do not look like banners


@dataclass
class _Kind:
    texts: set[str] = field(default_factory=set)
    times: deque[float] = field(default_factory=lambda: deque(maxlen=_ROUTINE_BANNER[0]))
    is_routine: bool = False


class Chatter:
    """A banner is the same text each time, and rare. Telemetry changes, or keeps coming."""

    def __init__(self, banner: re.Pattern[str] | None, can_be_read: bool) -> None:
        """With a `banner`, nothing is guessed. A device that can be read is polled, so only likely banners count."""
        self._banner = banner
        self._only_likely = can_be_read
        self._kinds: OrderedDict[str, _Kind] = OrderedDict()
        self._alarms: deque[float] = deque(maxlen=_MOST_ALARMS)

    def looks_like_banner(self, line: str) -> bool:
        return bool((self._banner or _BANNER_WORDS).search(line))

    def means_restart(self, line: str, now: float) -> bool:
        is_likely = self.looks_like_banner(line)
        if self._banner or (self._only_likely and not is_likely):
            return is_likely
        if self._is_routine(line, now, is_likely):
            return False
        if not is_likely:
            if len(self._alarms) == _MOST_ALARMS and now - self._alarms[0] < _ROUTINE[1]:
                self._only_likely = True  # its talk has no pattern, so from now on only likely banners count
                return False
            self._alarms.append(now)
        return True

    def _is_routine(self, line: str, now: float, is_likely: bool) -> bool:
        word = _FIRST_WORD.search(line)
        name = re.sub(r"[\d.-]+", "0", line) if is_likely else word[0] if word else ""
        kind = self._kinds.setdefault(name, _Kind())
        self._kinds.move_to_end(name)
        if len(self._kinds) > _MOST_KINDS:
            self._kinds.popitem(last=False)
        if not kind.is_routine:
            kind.texts.add(line)
            kind.times.append(now)
            count, within_s = _ROUTINE_BANNER if is_likely else _ROUTINE
            keeps_coming = len(kind.times) >= count and now - kind.times[-count] < within_s
            kind.is_routine = keeps_coming or len(kind.texts) > (2 if is_likely else 1)
        return kind.is_routine
