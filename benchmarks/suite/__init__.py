"""The asv suite. asv imports only this folder, so the shared simulations are put on the path."""

import sys
from pathlib import Path

sys.path.append(str(Path(__file__).resolve().parents[2]))
