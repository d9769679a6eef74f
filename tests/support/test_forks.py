import os
import subprocess
import sys
from pathlib import Path

import pytest

SCRIPT = """
import os, signal, sys, threading, time
from gammaconv import GammaConvolution

Y = GammaConvolution([1.0], [2.0])
threading.Thread(target=Y.to_scipy).start()
while "scipy.stats" not in sys.modules:
    time.sleep(0.001)
if child := os.fork():
    sys.exit(os.waitpid(child, 0)[1] != 0)
signal.alarm(20)
os._exit(int(Y.to_scipy().mean() != 2))
"""


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
def test_a_fork_during_the_first_call_of_to_scipy_does_not_hang():
    subprocess.run([sys.executable, "-c", SCRIPT], check=True, cwd=Path(__file__).parents[2])
