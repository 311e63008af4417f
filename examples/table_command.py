"""Ask `oamp fit` which columns of a table matter: python examples/table_command.py OUT.png"""

import csv
import shlex
import sys
import tempfile
from pathlib import Path

import numpy as np

from oamp.cli import main

if len(sys.argv) != 2:
    sys.exit("usage: python examples/table_command.py OUT.png")

# A field trial: 150 plots with their rainfall, their soil and 40 genetic markers.
rng = np.random.default_rng(0)
rain, soil = rng.normal(6, 1, 150).round(2), rng.choice(["clay", "loam", "sand"], 150)
markers = rng.binomial(2, 0.3, (150, 40))
harvest = 0.5 * rain - 1.2 * (soil == "sand") + markers[:, [6, 24]] @ [0.9, -0.7]
harvest = (harvest + rng.normal(5, 0.5, 150)).round(2)

with tempfile.TemporaryDirectory() as folder:
    table = Path(folder, "trial.csv")
    with table.open("w", newline="") as file:
        rows = csv.writer(file)
        rows.writerow(["plot", "yield", "rain", "soil", *(f"marker{j + 1}" for j in range(40))])
        rows.writerows([f"P{i}", harvest[i], rain[i], soil[i], *markers[i]] for i in range(150))

    options = ["--target", "yield", "--covariates", "rain", "--cv", "5", "--plot", sys.argv[1]]
    print("$ oamp fit trial.csv", shlex.join(options))
    if code := main(["fit", str(table), *options]):
        sys.exit(code)
