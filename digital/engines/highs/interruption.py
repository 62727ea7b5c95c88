"""Let Ctrl-C stop a run of HiGHS at its next iteration."""

import signal
import threading
from typing import Any

import highspy

# The callbacks by which the simplex, interior point and quadratic solvers ask whether to stop. Older HiGHS lack the last.
_CALLBACKS = ("kCallbackSimplexInterrupt", "kCallbackIpmInterrupt", "kHighsCallbackQpInterrupt")


def run_interruptibly(highs: highspy.Highs) -> None:
    """Run HiGHS. After Ctrl-C it stops in good order with its last iterate, and then KeyboardInterrupt is raised."""
    signs = [sign for sign in (signal.SIGINT, signal.SIGTERM) if signal.getsignal(sign) is signal.default_int_handler]
    if not signs or threading.current_thread() is not threading.main_thread():
        highs.run()
        return
    received: list[int] = []

    def answer(_kind: int, _message: str, _progress: Any, reply: Any, _data: Any) -> None:
        reply.user_interrupt = bool(received)

    highs.setCallback(answer, None)
    for name, kind in highspy.cb.HighsCallbackType.__members__.items():
        if name in _CALLBACKS:
            highs.startCallback(kind)
    try:
        for sign in signs:  # the usual handler would raise inside the callback, and so through HiGHS's own code
            signal.signal(sign, lambda number, _: received.append(number))
        highs.run()
    finally:
        for sign in signs:
            signal.signal(sign, signal.default_int_handler)
    if received:
        raise KeyboardInterrupt
