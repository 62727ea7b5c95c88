"""The child process: it answers pickled calls from its standard input until that closes."""

import os
import pickle
import signal
import sys
import threading
import time
from typing import Any

_PARENT_POLL_SECONDS = 0.5  # about how long an orphaned child lives on


def main() -> None:
    replies = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # whatever ngspice prints must stay out of the replies
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is the parent's business
    threading.Thread(target=leave_with_parent, args=(os.getppid(),), daemon=True).start()
    simulator: Any = None
    while True:
        try:
            method, arguments = pickle.load(sys.stdin.buffer)
        except EOFError:
            os._exit(0)
        try:
            if simulator is None:
                from voltbound.analog.spice.simulator import Simulator

                simulator = Simulator()
            reply = True, getattr(simulator, method)(*arguments)
        except Exception as error:
            reply = False, str(error) or type(error).__name__
        replies.write(pickle.dumps(reply))
        replies.flush()


def leave_with_parent(parent: int) -> None:
    """Exit when the parent process dies. A stuck simulation would never see its input close."""
    while os.getppid() == parent:
        time.sleep(_PARENT_POLL_SECONDS)
    os._exit(1)


if __name__ == "__main__":
    main()
