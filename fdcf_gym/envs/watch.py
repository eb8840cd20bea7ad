"""Which simulators are read and stepped while a drop is scored, so that none stands in for the played one.

Every `Runner` reports here, so it does not matter how a policy holds its environment.
"""

import threading
import uuid
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any
from weakref import WeakSet

from fdcf_gym.support.errors import UserError, was_interrupted

_READS_IDLE = (
    "The policy, or a wrapper, rule or function of yours, reads an environment that is not being played, so "
    "it would act on another drop than the one that is scored. Scoring plays a copy of your environment. "
    "Keep the environment as a plain attribute of the policy (self.env = env), and give that same one to "
    "compare(env, ...) or challenge.score(..., env=env); or name the policy as 'module:factory', which is "
    "given the played one. A simulator of the policy's own must be reset or stepped in each drop."
)


class Watch:
    """Follows all simulators of this process through one scored drop.

    In use are the played ones, those that the policy has reset or stepped in this drop, and their copies.
    Any other is idle. A copy of an idle one holds another drop too, so only a reset brings it into use.
    """

    def __init__(self, played: Iterable[object]) -> None:
        self._id = uuid.uuid4().hex
        self._played: list[Any] = list(played)
        self._in_use, self._idle_copies = WeakSet[object](self._played), WeakSet[object]()
        self.has_stepped_played_drop = False  # in another simulator, which shows that drop's true future
        self._read_while_idle: set[object] = set()
        self._has_stepped_idle_copy = False

    @property
    def is_misled(self) -> bool:
        """Whether an idle simulator, or a copy of one, was taken for the played one."""
        return self._has_stepped_idle_copy or bool(self._read_while_idle)

    def note_read(self, runner: object) -> None:
        if runner not in self._in_use:
            self._read_while_idle.add(runner)

    def note_reset(self, runner: object) -> None:
        self._in_use.add(runner)
        self._read_while_idle.discard(runner)

    def note_step(self, runner: Any) -> None:
        if runner not in self._played:
            keys = [key for played in self._played for key in played.drop_keys]
            self.has_stepped_played_drop |= any(key in keys for key in runner.drop_keys)
        if runner in self._idle_copies and runner not in self._in_use:
            self._has_stepped_idle_copy = True
        else:
            self.note_reset(runner)

    def mark_for_copy(self, runner: object) -> tuple[str, bool]:
        """Plain data that travels in a simulator's copy or pickle, for `note_copy`."""
        return self._id, runner in self._in_use

    def note_copy(self, runner: object, mark: tuple[str, bool]) -> None:
        watch_id, is_in_use = mark
        (self._in_use if watch_id == self._id and is_in_use else self._idle_copies).add(runner)


_WATCHES: dict[int, Watch] = {}  # by the thread that scores


def current_watch() -> Watch | None:
    """The watch of the drop that is being scored, if any. A policy's own threads get it too."""
    if not _WATCHES:
        return None
    return _WATCHES.get(threading.get_ident()) or next(iter(_WATCHES.copy().values()), None)


@contextmanager
def refusing_idle_reads(played: Iterable[object]) -> Iterator[Watch]:
    """Watch one drop of the `played` simulators, and raise at its end if an idle one was read.

    Not at the read itself: a policy may catch that error, or go on to step a simulator of its own.
    """
    thread, watch = threading.get_ident(), Watch(played)
    outer, _WATCHES[thread] = _WATCHES.get(thread), watch
    try:
        yield watch
    except Exception as error:
        if watch.is_misled and not was_interrupted(error):  # the likely cause, as of a ResetNeeded
            raise UserError(_READS_IDLE) from error
        raise
    finally:
        del _WATCHES[thread]
        if outer:
            _WATCHES[thread] = outer
    if watch.is_misled:
        raise UserError(_READS_IDLE)
