"""`oamp.sionna.Detector` against Sionna's own detectors, and inside its receivers."""

import runpy
from pathlib import Path

import pytest
import torch
from exhaustive import PSK8
from sionna.phy import config, mimo, ofdm
from sionna.phy.channel import OFDMChannel, RayleighBlockFading
from sionna.phy.mapping import BinarySource, Constellation, Mapper
from sionna.phy.utils import complex_normal

from oamp.sionna import Detector

CONSTELLATIONS = {
    "qam": lambda: Constellation("qam", 4),
    "pam": lambda: Constellation("pam", 2),
    "custom": lambda: Constellation("custom", 3, 3 * PSK8 + 1, normalize=True, center=True),
}


@pytest.fixture(autouse=True)
def seed():
    config.seed = 1
    torch.manual_seed(1)


def transmit(constellation, batch, antennas=3, streams=2):
    """y, h and a full covariance s."""
    x = Mapper(constellation=constellation)(
        BinarySource()([*batch, streams * constellation.num_bits_per_symbol])
    )
    h = complex_normal([*batch, antennas, streams])
    root = 0.3 * torch.eye(antennas) + 0.1 * complex_normal([*batch, antennas, antennas])
    y = h @ x[..., None] + root @ complex_normal([*batch, antennas, 1])
    return y[..., 0], h, root @ root.mH


def probabilities(output, soft):
    return soft.sigmoid() if output == "bit" else soft.softmax(-1)


@pytest.mark.parametrize("with_prior", [False, True])
@pytest.mark.parametrize("hard_out", [False, True])
@pytest.mark.parametrize("output", ["bit", "symbol"])
@pytest.mark.parametrize("make", CONSTELLATIONS.values(), ids=CONSTELLATIONS)
def test_it_equals_maximum_likelihood(make, output, hard_out, with_prior):
    constellation = make()
    given = transmit(constellation, (3, 3))  # a batch shaped like s itself
    width = constellation.num_bits_per_symbol if output == "bit" else constellation.num_points
    given += (2 * torch.randn(3, 3, 2, width),) * with_prior
    options = {"output": output, "demapping_method": "app", "num_streams": 2}
    options |= {"constellation": constellation, "hard_out": hard_out}
    ours = Detector(**options, effort="max")(*given)
    theirs = mimo.MaximumLikelihoodDetector(**options)(*given)
    if not hard_out:
        ours, theirs = probabilities(output, ours), probabilities(output, theirs)
    torch.testing.assert_close(ours, theirs, atol=1e-4, rtol=0)


def test_extrinsic_lmmse_equals_mmse_pic():
    y, h, s = transmit(Constellation("qam", 2), (50,), 4, 3)
    prior = torch.randn(50, 3, 1).repeat(1, 1, 2)  # MMSE-PIC gives both axes one variance
    ours = Detector("bit", "qam", 2, method="lmmse", extrinsic=True)(y, h, s, prior)
    theirs = mimo.MMSEPICDetector("bit", "app", 1, "qam", 2)(y, h, s, prior)
    torch.testing.assert_close(ours, theirs, atol=1e-2, rtol=1e-3)


@pytest.mark.parametrize("offset", [0, -1000, 1000])
def test_symbol_priors_may_have_any_offset_and_rule_points_out(offset):
    given = transmit(Constellation("qam", 2), (30,))
    prior = torch.tensor([[0, 1, -torch.inf, 2], [1, 0, 0, -3]])
    exact = mimo.MaximumLikelihoodDetector("symbol", "app", 2, "qam", 2)(*given, prior)
    found = Detector("symbol", "qam", 2)(*given, prior + offset)
    torch.testing.assert_close(found.exp(), exact.softmax(-1), atol=1e-3, rtol=0)
    new = Detector("symbol", "qam", 2, extrinsic=True)(*given, prior + offset)
    torch.testing.assert_close((new + prior).softmax(-1), found.exp(), atol=1e-4, rtol=0)
    assert new.isfinite().all()


@pytest.mark.parametrize("batch", [(), (0,), (5,), (2, 1, 4)])
@pytest.mark.parametrize(
    ("precision", "dtype"), [("single", torch.float32), ("double", torch.float64)]
)
def test_shapes_and_types(batch, precision, dtype):
    given = torch.ones(*batch, 3), complex_normal([3, 2]), torch.eye(3)
    for output, width in ("bit", 4), ("symbol", 16):
        out = Detector(output, num_bits_per_symbol=4, precision=precision)(*given)
        assert (out.shape, out.dtype) == ((*batch, 2, width), dtype)


def test_real_inputs_still_have_complex_noise():
    found = Detector("bit", "pam", 1)(torch.tensor([0.3]), torch.ones(1, 1), torch.tensor([[0.5]]))
    assert found.item() == pytest.approx(-4 * 0.3 / 0.5)


def test_it_follows_a_constellation_that_changes():
    constellation = Constellation("custom", 1, torch.tensor([1, -1j]))
    detector = Detector("symbol", constellation=constellation, hard_out=True)
    given = torch.ones(1), torch.eye(1), torch.eye(1)
    assert detector(*given).item() == 0
    constellation.points = constellation.points.flip(0)
    assert detector(*given).item() == 1


@pytest.mark.filterwarnings("error:.*not differentiable")
def test_it_says_that_it_is_not_differentiable():
    y, h, s = transmit(Constellation("qam", 2), (4,))
    detector = Detector("bit", "qam", 2)
    plain = detector(y, h, s)
    with pytest.warns(UserWarning, match="not differentiable"):
        assert not detector(y, h.requires_grad_(), s).requires_grad
    with torch.no_grad():
        assert torch.equal(detector(y, h, s), plain)


@pytest.mark.parametrize("output", ["bit", "symbol"])
def test_it_compiles_as_one_graph(output):
    given, detector = transmit(Constellation("qam", 2), (4,)), Detector(output, "qam", 2)
    compiled = torch.compile(lambda *a: 2 * detector(*a), fullgraph=True, backend="aot_eager")
    torch.testing.assert_close(compiled(*given), 2 * detector(*given))


@pytest.mark.parametrize("with_prior", [False, True])
@pytest.mark.parametrize("output", ["bit", "symbol"])
def test_inside_the_ofdm_detector(output, with_prior):
    grid = ofdm.ResourceGrid(
        4, 12, 15e3, num_tx=2, pilot_pattern="kronecker", pilot_ofdm_symbol_indices=[1]
    )
    streams = mimo.StreamManagement(torch.ones(1, 2, dtype=int).numpy(), 1)
    bits = BinarySource()([3, 2, 1, 2 * grid.num_data_symbols])
    x = ofdm.ResourceGridMapper(grid)(Mapper("qam", 2)(bits))
    y = OFDMChannel(RayleighBlockFading(1, 3, 2, 1), grid)(x, 0.3)
    h, error = ofdm.LSChannelEstimator(grid)(y, 0.3)
    detector, common = Detector(output, "qam", 2), (grid, streams, "qam", 2)
    if with_prior:
        prior = torch.randn(bits.shape if output == "bit" else (3, 2, 1, grid.num_data_symbols, 4))
        ours = ofdm.OFDMDetectorWithPrior(detector, output, *common)(y, h, prior, error, 0.3)
        theirs = ofdm.MaximumLikelihoodDetectorWithPrior(output, "app", *common)(
            y, h, prior, error, 0.3
        )
    else:
        ours = ofdm.OFDMDetector(detector, output, grid, streams)(y, h, error, 0.3)
        theirs = ofdm.MaximumLikelihoodDetector(output, "app", *common)(y, h, error, 0.3)
    torch.testing.assert_close(
        probabilities(output, ours), probabilities(output, theirs), atol=1e-4, rtol=0
    )


def test_the_pusch_example_beats_the_default_receiver(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MPLBACKEND", "agg")
    curves = runpy.run_path(str(Path(__file__).parents[2] / "examples" / "pusch.py"))["curves"]
    assert sum(curves["oamp"]) < 0.7 * sum(curves["LMMSE"])
    assert (tmp_path / "pusch.png").stat().st_size


@pytest.mark.parametrize(
    ("change", "error", "words"),
    [
        ({"output": "llr"}, ValueError, "output must be one of"),
        ({"effort": "most"}, ValueError, "effort must be one of"),
        ({"demapping_method": "exact"}, ValueError, "demapping_method must be one of"),
        ({"constellation_type": "psk"}, ValueError, "constellation_type must be one of"),
        ({"num_bits_per_symbol": None}, TypeError, "num_bits_per_symbol must be"),
        ({"constellation": "qpsk"}, TypeError, "Sionna's Constellation"),
        ({"num_streams": 3}, ValueError, "must end in num_streams"),
        ({"s": torch.ones(4)}, ValueError, "s must be covariances"),
        ({"prior": torch.ones(4, 2, 4)}, ValueError, "must have shape"),
        ({"output": "symbol", "prior": torch.ones(4, 2, 2)}, ValueError, "prior must have shape"),
        ({"output": "symbol", "prior": torch.full((2, 4), torch.nan)}, ValueError, "NaN"),
        ({"output": "symbol", "prior": torch.full((2, 4), -torch.inf)}, ValueError, "every point"),
    ],
)
def test_bad_input(change, error, words):
    given = dict(zip("yhs", transmit(Constellation("qam", 2), (4,)), strict=True))
    options = {"output": "bit", "num_bits_per_symbol": 2} | change
    given |= {name: options.pop(name) for name in ("s", "prior") if name in options}
    with pytest.raises(error, match=words):
        Detector(**options)(**given)
