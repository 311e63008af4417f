"""`oamp.sionna.ChannelEstimator` beside Sionna's own estimators, and inside its receivers."""

import numpy as np
import pytest
import torch
from sionna.phy import channel, config, mimo, nr, ofdm
from sionna.phy.channel.tr38901 import TDL
from sionna.phy.mapping import QAMSource

from oamp.sionna import ChannelEstimator, Detector


@pytest.fixture(autouse=True)
def seed():
    config.seed = 2


def fading(grid, slots, antennas, senders, ports=1, speed=10.0):
    """TDL-A channels from each sender, (slots, 1, antennas, senders, ports, symbols, FFT size)."""
    model = TDL("A", 100e-9, 3.5e9, min_speed=speed, num_rx_ant=antennas, num_tx_ant=ports)
    draw = channel.GenerateOFDMChannel(model, grid, normalize_channel=True)
    return torch.cat([draw(slots) for _ in range(senders)], dim=3)


def error(estimate, h):
    return (estimate - h).abs().square().mean()


def nulled_grid():
    options = {"num_tx": 2, "num_streams_per_tx": 2, "num_guard_carriers": (5, 6), "dc_null": True}
    pilots = {"pilot_pattern": "kronecker", "pilot_ofdm_symbol_indices": [2, 11]}
    return ofdm.ResourceGrid(14, 76, 30e3, cyclic_prefix_length=6, **options, **pilots)


def receive(grid, no):
    x = ofdm.ResourceGridMapper(grid)(QAMSource(2)([4, 2, 2, grid.num_data_symbols]))
    h = fading(grid, 4, 3, 2, 2)
    return channel.ApplyOFDMChannel()(x, h, no), ofdm.RemoveNulledSubcarriers(grid)(h)


@pytest.mark.parametrize("no", [0.03, [0.01, 0.03, 0.1, 0.03], [[[0.01, 0.03, 0.1]]]])
def test_it_beats_least_squares_on_a_grid_with_nulls_and_knows_its_error(no):
    grid, no = nulled_grid(), torch.tensor(no)
    y, h = receive(grid, no)
    estimate, var = ChannelEstimator(grid)(y, no)
    theirs, _ = ofdm.LSChannelEstimator(grid, interpolation_type="lin")(y, no)
    assert (estimate.shape, estimate.dtype, var.shape) == (h.shape, h.dtype, h.shape)
    assert error(estimate, h) < 0.5 * error(theirs, h)
    assert 0.5 < var.mean() / error(estimate, h) < 2


@pytest.mark.parametrize(
    "dmrs",
    [
        {"additional_position": 1},
        {"additional_position": 2, "config_type": 2},
        {"additional_position": 1, "length": 2, "num_cdm_groups_without_data": 1},
    ],
)
def test_it_drops_into_the_pusch_receiver(dmrs):
    pusch = nr.PUSCHConfig(num_antenna_ports=2, num_layers=2, n_size_bwp=3)
    pusch.dmrs = nr.PUSCHDMRSConfig(dmrs_port_set=[0, 1], **dmrs)
    transmitter = nr.PUSCHTransmitter(pusch)
    grid, no, (x, bits) = transmitter.resource_grid, torch.tensor(0.02), transmitter(4)
    h = fading(grid, 4, 4, 1, 2, speed=5.0)
    y, estimator = channel.ApplyOFDMChannel()(x, h, no), ChannelEstimator(transmitter)
    assert error(estimator(y, no)[0], h) < 0.15 * no
    assert torch.equal(nr.PUSCHReceiver(transmitter, channel_estimator=estimator)(y, no), bits)


def test_the_detectors_llrs_survive_least_squares_estimates():
    pusch = nr.PUSCHConfig(num_antenna_ports=4, num_layers=4, n_size_bwp=1)
    pusch.dmrs.dmrs_port_set, pusch.dmrs.additional_position = [0, 1, 2, 3], 1
    pusch.tb.mcs_index = 24
    transmitter, no = nr.PUSCHTransmitter(pusch), torch.tensor(1e-4)
    grid, (x, bits) = transmitter.resource_grid, transmitter(8)
    draw = channel.GenerateOFDMChannel(TDL("C", 1e-6, 3.5e9, num_rx_ant=8, num_tx_ant=4), grid)
    y = channel.ApplyOFDMChannel()(x, draw(8), no)
    estimate = nr.PUSCHLSChannelEstimator(grid, 1, 1, 2, "lin")(y, no)
    streams = mimo.StreamManagement(np.ones((1, 1), int), 4)
    llr = ofdm.OFDMDetector(Detector("bit", "qam", 6), "bit", grid, streams)(y, *estimate, no)
    llr = nr.LayerDemapper(transmitter._layer_mapper, 6)(llr)
    made = ((llr > 0) != transmitter._tb_encoder(bits)).sum()
    assert made > 50 and 0.4 < torch.sigmoid(-llr.abs()).sum() / made < 2.5


def test_it_compiles_as_one_graph_and_keeps_its_precision():
    grid = nulled_grid()
    y, estimator = receive(grid, 0.1)[0], ChannelEstimator(grid, precision="double")
    compiled = torch.compile(lambda *a: estimator(*a), fullgraph=True, backend="aot_eager")
    h, var = estimator(y, 0.1)
    assert (h.dtype, var.dtype) == (torch.complex128, torch.float64)
    torch.testing.assert_close(compiled(y, torch.tensor(0.1)), (h, var), rtol=1e-4, atol=1e-6)


def test_bad_input():
    grid = nulled_grid()
    y, _ = receive(grid, 0.1)
    with pytest.raises(TypeError, match="ResourceGrid or a PUSCHTransmitter"):
        ChannelEstimator(grid.pilot_pattern)
    with pytest.raises(ValueError, match="no pilots"):
        ChannelEstimator(ofdm.ResourceGrid(14, 12, 30e3))
    with pytest.raises(ValueError, match="to match the resource grid"):
        ChannelEstimator(grid)(y[..., 1:], 0.1)
    with pytest.warns(UserWarning, match="ChannelEstimator is not differentiable"):
        ChannelEstimator(grid)(y.requires_grad_(), 0.1)
