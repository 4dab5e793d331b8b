"""Predict, then learn, on raw features from a data set that River ships."""

from flhstream.integrations.river import FLHRegressor
from river import datasets, metrics

model, error, held = FLHRegressor(), metrics.MAE(), []
for x, y in datasets.TrumpApproval():
    error.update(y, model.predict_one(x))
    held.append(y in model.predict_one(x, with_interval=True))
    model.learn_one(x, y)

print(f"MAE {error.get():.2f}; the 90% interval held {sum(held) / len(held):.0%} of the labels")
print(model.debug_one(x, decimals=3))
