"""The signals that stop a server in good order."""

import signal
import threading


def set_on_termination(ended: threading.Event) -> None:
    """SIGINT, SIGTERM and SIGHUP set the event. Under nohup, SIGHUP stays ignored."""
    numbers = [signal.SIGINT, signal.SIGTERM]
    if hasattr(signal, "SIGHUP") and signal.getsignal(signal.SIGHUP) is not signal.SIG_IGN:
        numbers.append(signal.SIGHUP)
    for number in numbers:
        signal.signal(number, lambda *_: ended.set())
