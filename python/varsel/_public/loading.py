"""`load`: a saved model as a result."""

import os

from varsel._public.experts import Experts
from varsel._public.fit import Fit
from varsel._public.selection import Selection
from varsel._results.records import ExpertsRecord, FitRecord
from varsel._saving.reading import read_model


def load(path: str | os.PathLike[str]) -> Fit | Selection | Experts:
    """Read a model that its ``save`` method wrote, in this or an earlier release.

    The file holds no pickle, and no code is run from it.

    Parameters
    ----------
    path : str or path-like
        The file to read.

    Returns
    -------
    Fit, Selection or Experts
        The model that was saved, which predicts as it did then.

    Raises
    ------
    InputError
        If the file is damaged, has a newer format, or unpacks to more than 1 GiB.

    See Also
    --------
    Selection.save, Fit.save : Write a model.
    Inputs : What a loaded model needs of new rows.

    Examples
    --------
    >>> import numpy as np
    >>> import varsel
    >>> rng = np.random.default_rng(0)
    >>> X = rng.normal(size=(500, 200))
    >>> varsel.select(X, 2 * X[:, 3] + rng.normal(size=500)).save("model.varsel")
    >>> model = varsel.load("model.varsel")
    >>> model.mean_names
    ['x3']
    >>> model.predict(X[:5]).shape
    (5,)
    """
    context, record = read_model(path)
    if isinstance(record, ExpertsRecord):
        return Experts(context, record)
    return Fit(context, record) if isinstance(record, FitRecord) else Selection(context, record)
