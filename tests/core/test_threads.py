import numpy as np
import pytest
from planted import nmse, plant

import oamp
from oamp import _threads
from oamp.operators import PartialDCT, PartialHadamard


@pytest.mark.parametrize("kind", [PartialDCT, PartialHadamard])
def test_threads_do_not_change_the_answer(monkeypatch, kind):
    case = plant(np.random.default_rng(0), kind(2**19, 2**18, scramble=True))
    answers = []
    for threads in 1, 3:
        monkeypatch.setattr(_threads, "thread_count", lambda threads=threads: threads)
        answers.append(oamp.solve(case.A, case.y).x)
    assert nmse(*answers) < -200 and nmse(answers[1], case.x) < -44
