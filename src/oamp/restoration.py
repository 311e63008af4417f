"""From the model of an image or an MRI scan to its result."""

from collections.abc import Callable

import numpy as np

from oamp._types import Array
from oamp.methods.images import ImageModel, run_image
from oamp.methods.run import Monitor
from oamp.result import Result


def restore(
    model: ImageModel, monitor: Monitor, units: Array | float, prior: Callable[..., object]
) -> Result:
    """Run a model to its end. The caller fills in the noise.

    ``monitor.present`` gets the estimate as one row, and ``units`` turns a variance into each
    pixel's.
    """
    unit = float(np.mean(units))
    last, status = run_image(model, monitor, unit)
    x, mse, history = monitor.present(last.x), last.mse.item(), tuple(monitor.history)
    var = np.broadcast_to(mse * units, x.shape)
    return Result(x, var, mse * unit, prior, 0.0, len(history), status, history)
