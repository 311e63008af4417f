"""Recorded data against tuned peers: python benchmarks/recorded.py DATA [NAME ...] [--seed N]

A name picks a kind (signals, pictures, scans, tables) or a problem. Lower scores are better: dB,
or for tables 1 − R² and log-loss. oamp has its defaults, and each peer its best setting.
"""

import argparse
from collections import Counter
from importlib import import_module

KINDS = {  # each with its module, and the margin within which scores tie
    "signals": ("recorded_signals", 0.5),
    "pictures": ("recorded_pictures", 0.5),
    "scans": ("mri_recorded", 0.5),
    "tables": ("recorded_tables", 0.01),
}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder")
    parser.add_argument("names", nargs="*")
    parser.add_argument("--seed", type=int, default=2203)
    options, tally = parser.parse_args(), Counter()
    names = [name for name in options.names if name not in KINDS]
    print("| Problem | oamp | Best peer | Its score | Result | oamp, s | Peer, s |")
    print("|---" * 7 + "|")
    for kind in [name for name in options.names if name in KINDS] or KINDS:
        module, margin = KINDS[kind]
        digits = 1 if margin > 0.1 else 3
        for row in import_module(module).rows(options.folder, options.seed, names):
            name, ours, peer, theirs, *seconds = row
            result = (
                "win" if ours < theirs - margin else "loss" if ours > theirs + margin else "tie"
            )
            tally[result] += 1
            cells = name, f"{ours:.{digits}f}", peer, f"{theirs:.{digits}f}", result
            print("|", " | ".join([*cells, *(f"{s:.1f}" for s in seconds)]), "|", flush=True)
    print(f"\n{tally['win']} wins, {tally['tie']} ties, {tally['loss']} losses")


if __name__ == "__main__":
    main()
