"""Run a build in a child process. OpenFst cannot be interrupted, but a process can be stopped."""

import multiprocessing
import os
import signal
import sys
from collections.abc import Callable
from multiprocessing.connection import Connection

from wfst_asr.errors import InputError

_KILL_WITH_PARENT = 1


def run_limited(work: Callable[[], None], name: object, minutes: float, gigabytes: float) -> None:
    """Raises what `work` raises, or an InputError about `name` if it runs out of time or memory."""
    if "fork" not in multiprocessing.get_all_start_methods():
        work()
        return
    context = multiprocessing.get_context("fork")
    receiver, sender = context.Pipe(duplex=False)
    child = context.Process(target=_child, args=(work, sender, gigabytes, os.getpid()), daemon=True)
    child.start()
    sender.close()
    try:
        if not receiver.poll(60 * minutes):
            raise InputError(
                f"{name}: not built within {minutes:g} minutes; simplify it, or raise 'minutes' in a recipe"
            )
        outcome, _, message = receiver.recv_bytes().decode().partition(":")
    except EOFError:
        outcome = "memory"
    finally:
        child.kill()
        child.join()
        receiver.close()
    if outcome == "memory":
        raise InputError(f"{name}: not built within {gigabytes:g} GB; simplify it, or raise 'gigabytes' in a recipe")
    if outcome != "done":
        raise {"input": InputError, "system": OSError}.get(outcome, RuntimeError)(message)


def _child(work: Callable[[], None], sender: Connection, gigabytes: float, parent: int) -> None:
    import resource
    import traceback

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    if sys.platform == "linux":
        import ctypes

        ctypes.CDLL(None).prctl(_KILL_WITH_PARENT, signal.SIGKILL)
        if os.getppid() != parent:  # It was killed before that could take effect.
            return
        with open("/proc/self/statm") as status:  # noqa: PTH123
            inherited = int(status.read().split()[5]) * os.sysconf("SC_PAGE_SIZE")
        hard = resource.getrlimit(resource.RLIMIT_DATA)[1]
        limit = inherited + int(gigabytes * 2**30)
        resource.setrlimit(resource.RLIMIT_DATA, (limit if hard == resource.RLIM_INFINITY else min(limit, hard), hard))
    try:
        work()
        reply = "done"
    except InputError as error:
        reply = f"input:{error}"
    except OSError as error:
        reply = f"system:{error}"
    except MemoryError:
        reply = "memory"
    except Exception:
        reply = f"bug:{traceback.format_exc()}"
    sender.send_bytes(reply.encode(errors="replace"))
