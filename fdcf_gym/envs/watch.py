"""Which simulators are read and stepped while a drop is scored, so that none stands in for the played one.

Every `Runner` reports here, so it does not matter how a policy holds its environment.
"""

import threading
import uuid
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from enum import Enum, auto
from weakref import WeakKeyDictionary

from fdcf_gym.support.errors import UserError, was_interrupted

_READS_IDLE = (
    "The policy, or a wrapper, rule or function of yours, reads an environment that is not being played, so "
    "it would act on another drop than the one that is scored. Scoring plays a copy of your environment. "
    "Keep the environment as a plain attribute of the policy (self.env = env), and give that same one to "
    "compare(env, ...) or challenge.score(..., env=env); or name the policy as 'module:factory', which is "
    "given the played one. A simulator of the policy's own must be reset or stepped in each drop."
)


class Role(Enum):
    """What a simulator is to the drop that is being scored."""

    PLAYED = auto()
    COPY_OF_PLAYED = auto()
    OWN = auto()  # the policy has reset or stepped it in this drop
    IDLE = auto()
    COPY_OF_IDLE = auto()


_ROLE_OF_COPY = {Role.PLAYED: Role.COPY_OF_PLAYED, Role.IDLE: Role.COPY_OF_IDLE}


class Watch:
    """Follows all simulators of this process through one scored drop. One that it has not met is idle."""

    def __init__(self, played: Iterable[object]) -> None:
        self._id = uuid.uuid4().hex
        self._roles = WeakKeyDictionary(dict.fromkeys(played, Role.PLAYED))
        self._read_while_idle: set[object] = set()
        self._has_stepped_idle_copy = False

    def _role(self, runner: object) -> Role:
        return self._roles.get(runner, Role.IDLE)

    @property
    def is_misled(self) -> bool:
        """Whether an idle simulator, or a copy of one, was taken for the played one."""
        return self._has_stepped_idle_copy or bool(self._read_while_idle)

    def note_read(self, runner: object) -> None:
        if self._role(runner) in (Role.IDLE, Role.COPY_OF_IDLE):
            self._read_while_idle.add(runner)

    def note_reset(self, runner: object) -> None:
        if self._role(runner) in (Role.IDLE, Role.COPY_OF_IDLE):
            self._roles[runner] = Role.OWN
            self._read_while_idle.discard(runner)

    def note_step(self, runner: object) -> None:
        if (role := self._role(runner)) is Role.COPY_OF_IDLE:
            self._has_stepped_idle_copy = True
        elif role is Role.IDLE:
            self.note_reset(runner)

    def mark_for_copy(self, runner: object) -> tuple[str, str]:
        """Plain data that travels in a simulator's copy or pickle, for `note_copy`."""
        role = self._role(runner)
        return self._id, _ROLE_OF_COPY.get(role, role).name

    def note_copy(self, runner: object, mark: tuple[str, str]) -> None:
        watch_id, role = mark
        self._roles[runner] = Role[role] if watch_id == self._id else Role.COPY_OF_IDLE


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
