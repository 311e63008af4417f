"""Swap the channel estimator and the detector in Sionna's 5G uplink: four layers of 16-QAM."""

import matplotlib.pyplot as plt
import numpy as np
from sionna.phy import channel, config, mimo, nr, ofdm

from oamp.sionna import ChannelEstimator, Detector

config.seed = 0
pusch = nr.PUSCHConfig(num_antenna_ports=4, num_layers=4, n_size_bwp=1)
pusch.dmrs.dmrs_port_set = [0, 1, 2, 3]
pusch.dmrs.additional_position = 1
transmitter = nr.PUSCHTransmitter(pusch)
grid, streams = transmitter.resource_grid, mimo.StreamManagement(np.ones((1, 1), int), 4)
link = channel.OFDMChannel(channel.RayleighBlockFading(1, 4, 1, 4), grid)

detector = ofdm.OFDMDetector(Detector("bit", "qam", 4), "bit", grid, streams)
receivers = {
    "LMMSE": nr.PUSCHReceiver(transmitter),
    "oamp": nr.PUSCHReceiver(transmitter, ChannelEstimator(transmitter), detector),
}

snrs, curves = [12, 15, 18, 21], {name: [] for name in receivers}
for snr in snrs:
    x, bits = transmitter(30)
    noise_var = 4 * 10 ** (-snr / 10)
    y = link(x, noise_var)
    for name, receiver in receivers.items():
        curves[name].append((receiver(y, noise_var) != bits).any(-1).float().mean().item())

for name, rates in curves.items():
    plt.plot(snrs, rates, "o-", label=name)
plt.gca().set(xlabel="SNR, dB", ylabel="Block error rate, of 30 slots")
plt.legend()
plt.savefig("pusch.png")
