"""A traced thread is woken even by a signal that it ignores, such as most programs' SIGCHLD.

The kernel restarts most waits after that, but these few would fail with EINTR.
"""

import errno
from functools import partial

from dlpemu.host.bridges.linux.supervisor.threads import Handler, Steps, Thread, Wait

CALLS = ("epoll_wait", "epoll_pwait", "epoll_pwait2", "rt_sigtimedwait", "semtimedop", "io_getevents")
_ERESTARTNOHAND = 514  # the kernel gives EINTR if a handler runs, and else makes the call again


def wait_on(name: str, thread: Thread, *arguments: int) -> Steps:
    result = yield Wait(name, *arguments)
    return -_ERESTARTNOHAND if result == -errno.EINTR else result


def handlers() -> dict[str, Handler]:
    return {name: partial(wait_on, name) for name in CALLS}
