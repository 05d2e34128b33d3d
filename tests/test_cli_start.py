"""The first moments of the command line."""

import re
import subprocess
import sys

import pytest

from benchmarks.commands import small_command

# Presses Ctrl-C while a module is being imported, in code that hides every exception.
INTERRUPT = """
import signal, sys

class Finder:
    def find_spec(self, name, *_):
        if name == sys.argv[1]:
            try:
                signal.raise_signal(signal.SIGINT)
            except BaseException as error:
                raise ImportError from error

signal.signal(signal.SIGINT, signal.default_int_handler)
sys.meta_path.insert(0, Finder())
from varsel._cli import main
sys.exit(main(["select", "data.csv", "--target", "y"]))
"""


@pytest.mark.parametrize("module", ["numpy", "pandas"])
def test_an_interrupt_during_the_imports_gets_one_line(module):
    done = subprocess.run([sys.executable, "-c", INTERRUPT, module], capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (130, "varsel: error: Interrupted.\n")


def test_every_public_name_is_listed_before_its_import_and_then_found():
    code = "import varsel; assert {*varsel.__all__} <= {*dir(varsel)}; from varsel import *"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


def test_a_small_search_loads_no_slow_part_of_scipy(tmp_path):
    command = small_command(tmp_path)
    done = subprocess.run([command[0], "-X", "importtime", *command[1:]], capture_output=True)
    assert b"Selected 2 of 4" in done.stdout
    assert not re.search(rb"scipy\.(linalg|special|sparse|stats)|sklearn|matplotlib", done.stderr)


def test_a_blas_that_is_loaded_late_is_held_too():
    code = """
from threadpoolctl import threadpool_info
from varsel._design.threads import scipy_linalg, serial_blas
before = {own["num_threads"] for own in threadpool_info()}
with serial_blas():
    scipy_linalg()
    assert {own["num_threads"] for own in threadpool_info()} <= {1}
assert {own["num_threads"] for own in threadpool_info()} == before
"""
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0
