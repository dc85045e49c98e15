"""Runs every benchmark, each in a process of its own. Run nothing else meanwhile."""

import subprocess
import sys
from pathlib import Path

for path in sorted(Path(__file__).parent.glob("*.py")):
    if path != Path(__file__) and 'if __name__ == "__main__"' in path.read_text(encoding="utf-8"):
        subprocess.run([sys.executable, "-m", f"benchmarks.{path.stem}"], check=True)
