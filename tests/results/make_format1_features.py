"""How the runs in format1_features were made, with commit 152f53c installed. They must stay as they are.

The report is left out, as it is large and is rebuilt from the tables. The one edit of run.json makes the config's path
relative, so that it names no machine.
"""

import json
import shutil
import subprocess
import sys
from pathlib import Path

if __name__ == "__main__":
    for book in (Path(__file__).parent / "format1_features").iterdir():
        words = ["run", "portfolio.yaml", "--out", "run", "--scenarios", "4096", "--threads", "1"]
        subprocess.run([sys.executable, "-m", "ccportfolio", *words], cwd=book, check=True)  # refuses an existing run
        shutil.rmtree(book / "run" / "plots")
        (book / "run" / "report.html").unlink()
        (book / "run" / "report.xlsx").unlink()
        record = json.loads((book / "run" / "run.json").read_text("utf-8"))
        record["source"]["file"] = "portfolio.yaml"
        (book / "run" / "run.json").write_text(json.dumps(record, indent=1) + "\n", "utf-8")
