import io
import sys
import threading

import pytest

from ecosweep.running import stages


@pytest.mark.parametrize("terminal", [False, True])
def test_long_work_says_what_it_is_doing(terminal, monkeypatch):
    told = threading.Event()

    class Screen(io.StringIO):
        def isatty(self):
            return terminal

        def write(self, text):
            if "drawing: panel 2 [of] 6 (" in text:
                told.set()
            return super().write(text)

    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setattr(sys, "stderr", Screen())
    monkeypatch.setattr(stages, "IN_A_TERMINAL" if terminal else "IN_A_LOG", 0.01)
    with stages.stage("drawing"):
        with stages.stage("panel 1"):
            pass
        with stages.stage("panel 2 [of] 6"):
            assert told.wait(60)


def test_quick_work_is_silent_and_leaves_no_thread(capsys):
    before = set(threading.enumerate())
    with pytest.raises(ZeroDivisionError), stages.stage("drawing"):
        raise ZeroDivisionError
    assert set(threading.enumerate()) <= before and capsys.readouterr().err == ""
