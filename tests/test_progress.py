"""What the progress bar shows, when, and where."""

import io
import sys
import time
from functools import partial

import pytest

import aggdid as ad
from aggdid.base import _progress
from aggdid.base._progress import Progress, tracked
from aggdid.numerics import _compiled


class Terminal(io.StringIO):
    def isatty(self):
        return True


@pytest.fixture(autouse=True)
def impatient(monkeypatch):
    monkeypatch.setattr(_progress, "PATIENCE", 0)
    monkeypatch.delenv("TQDM_DISABLE", raising=False)
    yield
    ad.show_progress(True)


def placebos():
    ad.synth(ad.datasets.prop99(), "California", 1989, inference="placebo")


def wait_for(text, stream):
    deadline = time.monotonic() + 30
    while text not in stream.getvalue() and time.monotonic() < deadline:
        time.sleep(0.01)


def test_only_the_outermost_job_shows_a_bar(capsys):
    process = ad.processes.li_shankar(before=20, after=5, units=4)
    ad.simulate(process, partial(ad.synth, inference="placebo"), 4, workers=1)
    shown = capsys.readouterr().err
    assert "Simulating" in shown
    assert "Placebos" not in shown


def test_nested_loops_share_one_bar_which_is_erased(monkeypatch):
    monkeypatch.setattr(sys, "stderr", Terminal())
    monkeypatch.setattr(_progress, "PAUSE", 0)
    for _ in tracked(range(3), "Outer"):
        for _ in tracked(range(3), "Inner"):
            pass
    shown = sys.stderr.getvalue()
    assert "2/3" in shown and "Inner" not in shown and "\n" not in shown
    assert shown.endswith(" \r")


def test_the_bar_appears_during_a_long_first_step(monkeypatch):
    monkeypatch.setattr(sys, "stderr", Terminal())
    with Progress("Designs", 5):
        wait_for("0/5", sys.stderr)
    assert "Designs" in sys.stderr.getvalue()


def test_a_log_gets_a_few_plain_lines(capsys, monkeypatch):
    class Clock:
        now = 0.0
        sleep = staticmethod(time.sleep)

        def monotonic(self):
            return self.now

    clock = Clock()
    monkeypatch.setattr(_progress, "time", clock)
    for second in tracked(range(3600), "An hour"):
        clock.now = float(second)
    log = capsys.readouterr().err
    assert "\r" not in log and 10 <= log.count("An hour") == log.count("\n") <= 14


def test_the_bars_can_be_turned_off_and_on(capsys):
    ad.show_progress(False)
    placebos()
    assert capsys.readouterr().err == ""
    ad.show_progress(True)
    placebos()
    assert "Placebos" in capsys.readouterr().err
    with pytest.raises(ad.InputError, match="True or False"):
        ad.show_progress("off")


def test_tqdms_variable_turns_them_off(monkeypatch, capsys):
    monkeypatch.setenv("TQDM_DISABLE", "1")
    placebos()
    assert capsys.readouterr().err == ""


def test_no_bar_appears_before_its_time(monkeypatch, capsys):
    monkeypatch.setattr(_progress, "PATIENCE", 3600)
    placebos()
    assert capsys.readouterr().err == ""


def test_an_error_closes_the_bar():
    with pytest.raises(ZeroDivisionError):
        for number in tracked(range(3), "Dividing"):
            divmod(1, number)
    assert not _progress._display.work


def test_a_wait_to_compile_says_so(monkeypatch):
    class SlowCompiler:
        def compile(self, signature):
            wait_for("Compiling", sys.stderr)

        def __call__(self):
            return 1

    monkeypatch.setattr(sys, "stderr", io.StringIO())
    monkeypatch.setattr(_compiled, "is_cached", lambda function: False)
    kernel = _compiled.Kernel(lambda: 1)
    kernel.dispatcher = SlowCompiler()
    with _compiled.compiling_at_once():
        kernel()
    assert "Compiling the solvers" in sys.stderr.getvalue()
