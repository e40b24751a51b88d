import sys
import threading

from certify.cli import terminal


def test_long_work_leaves_plain_lines_in_a_log(monkeypatch):
    class Log(list):
        encoding, noted = "utf-8", threading.Event()

        def isatty(self):
            return False

        def write(self, text):
            self.append(text)
            if "rounding" in text:
                self.noted.set()

        def flush(self):
            pass

    monkeypatch.setattr(terminal, "_LOG_SECONDS", 0.01)
    monkeypatch.setattr(sys, "stderr", log := Log())
    with terminal.status_line("starting") as set_status:
        set_status("rounding")
        assert log.noted.wait(60)
    assert "s so far: rounding\n" in "".join(log)
    assert "\r" not in "".join(log)
