"""Which of 64 predictors move the mean of diabetes progression, and which move its variance?

The data are those of Efron, Hastie, Johnstone and Tibshirani (2004), as scikit-learn ships them.
"""

from itertools import combinations

import pandas as pd
from sklearn.datasets import load_diabetes

import varsel

inputs, y = load_diabetes(return_X_y=True, as_frame=True)
inputs.columns = ["age", "sex", "bmi", "map", "tc", "ldl", "hdl", "tch", "ltg", "glu"]
inputs /= inputs.std()

# The quadratic model: 10 inputs, 9 squares (sex has two values) and 45 interactions.
squares = {f"{name}^2": inputs[name] ** 2 for name in inputs if name != "sex"}
products = {f"{a}:{b}": inputs[a] * inputs[b] for a, b in combinations(inputs, 2)}
X = inputs.join(pd.DataFrame(squares | products))

selection = varsel.select(X, y)
print(selection.summary())
print("\n90% prediction intervals for the first three patients:")
print(selection.predict_interval(X[:3], level=0.9).round())
