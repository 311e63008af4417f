"""Error rates of a 16×16 MIMO link with 16-QAM: python examples/link.py OUT.png"""

import sys

import numpy as np

from oamp.mimo import Link, detect, error_rates

if len(sys.argv) != 2:
    sys.exit("usage: python examples/link.py OUT.png")

link = Link((16, 16), "16qam")  # Rayleigh fading, with a new channel for each vector

sent = link.transmit(500, snr_db=18, rng=0)
found = detect(sent.H, sent.y, sent.noise_var, constellation="16qam")
made = np.sum(found.indices != sent.indices)
print(f"{made} of {sent.indices.size:,} symbols are wrong; the LLRs have shape {found.llr.shape}")

rates = error_rates(link, range(12, 22, 2), detectors=["ep", "oamp", "lmmse"], vectors=500)
rates.plot(sys.argv[1])
