"""Find three causal variants among 600 linked ones: python examples/fine_mapping.py OUT.png"""

import sys

import matplotlib.pyplot as plt
import numpy as np

from oamp.sklearn import OAMPRegressor

if len(sys.argv) != 2:
    sys.exit("usage: python examples/fine_mapping.py OUT.png")

# Each chromosome keeps its allele from one variant to the next, unless it is drawn afresh.
rng = np.random.default_rng(0)
afresh = rng.random((2, 500, 600)) < np.where(rng.random(600) < 0.08, 0.9, 0.004)
source = np.maximum.accumulate(afresh * np.arange(600), axis=2)
alleles = np.take_along_axis(rng.random(afresh.shape) < 0.3, source, axis=2)
X = alleles.sum(axis=0, dtype=np.int8)

causal, age = [110, 305, 480], rng.uniform(20, 70, 500)
y = X[:, causal] @ [0.6, -0.9, 0.5] + 0.03 * age + rng.standard_normal(500)

model = OAMPRegressor(effects="few", covariates=[600]).fit(np.c_[X, age], y)

probabilities = model.inclusion_probabilities_[:600]
plt.figure(figsize=(8, 3.5), layout="constrained")
plt.plot(probabilities, ".", color="0.7")
for members in model.credible_sets_:
    print(f"95% credible set {members} holds {np.intersect1d(members, causal)}")
    plt.plot(members, probabilities[members], "o", label=f"Credible set of {len(members)}")
plt.plot(causal, probabilities[causal], "ko", ms=11, fillstyle="none", label="Causal")
plt.gca().set(xlabel="Variant", ylabel="Inclusion probability")
plt.legend()
plt.savefig(sys.argv[1])
