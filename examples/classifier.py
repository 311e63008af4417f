"""Tell tumours apart from few samples: python examples/classifier.py OUT.png"""

import sys
import warnings

import matplotlib.pyplot as plt
from sklearn.datasets import load_breast_cancer
from sklearn.linear_model import LogisticRegressionCV
from sklearn.model_selection import StratifiedShuffleSplit, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from oamp.sklearn import OAMPClassifier

if len(sys.argv) != 2:
    sys.exit("usage: python examples/classifier.py OUT.png")

warnings.filterwarnings("ignore", category=FutureWarning, module="sklearn")
X, y = load_breast_cancer(return_X_y=True)
tuned = LogisticRegressionCV(scoring="neg_log_loss", solver="newton-cholesky")
models = {
    "OAMPClassifier": OAMPClassifier(),
    "LogisticRegressionCV": make_pipeline(StandardScaler(), tuned),
}
sizes, losses = [20, 50, 125, 300], {}
splits = [StratifiedShuffleSplit(4, train_size=size, random_state=0) for size in sizes]

plt.figure(figsize=(6, 3.5), layout="constrained")
for name, model in models.items():
    scores = [cross_val_score(model, X, y, cv=cv, scoring="neg_log_loss") for cv in splits]
    losses[name] = [-score.mean() for score in scores]
    print(name, *(f"{loss:.3f}" for loss in losses[name]))
    plt.plot(sizes, losses[name], "o-", label=name)
plt.gca().set(xlabel="Samples to learn from", ylabel="Held-out log-loss (lower is better)")
plt.legend(title="Wisconsin breast cancer data")
plt.savefig(sys.argv[1])
