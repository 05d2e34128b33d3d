"""The files that a fitted model writes."""

import os

from varsel._errors import InputError
from varsel._results.model import AveragedModel
from varsel._results.predictor import Predictor
from varsel._results.records import ModelRecord
from varsel._saving.scorefile import write_score_file
from varsel._saving.writing import write_model
from varsel._types import MEAN


class Savable(Predictor):
    """A model that can be written to a file."""

    _record: ModelRecord

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the model to a file that `varsel.load` reads, in this or any later release.

        The file holds no pickle and no training data. Of the training rows it has only
        ``row_weights`` and what the random effects need, which with a kinship includes the sample
        IDs. Under ``transform="rank"`` it has up to 41 quantiles of y.

        Parameters
        ----------
        path : str or path-like
            The file to write. One that exists is replaced, but only once the new one is complete.

        See Also
        --------
        varsel.load : Read the file.

        Examples
        --------
        >>> import numpy as np
        >>> import varsel
        >>> rng = np.random.default_rng(0)
        >>> X = rng.normal(size=(100, 2))
        >>> model = varsel.fit(X, X[:, 0] + rng.normal(size=100))
        >>> model.save("model.varsel")
        >>> np.array_equal(varsel.load("model.varsel").predict(X), model.predict(X))
        True
        """
        write_model(path, self._context, self._record)


class SavableModel(AveragedModel, Savable):
    """A model whose coefficients can be written to a file too."""

    def write_scores(self, path: str | os.PathLike[str]) -> None:
        """Write the variants' coefficients to a file for ``plink2 --score``.

        It has a line for each variant whose entry of `coef` is not zero. After
        ``plink2 --score FILE header cols=+scoresums --read-freq FILE``, the prediction is
        ``SCORE1_SUM`` plus `intercept` and the terms of any covariates.

        Parameters
        ----------
        path : str or path-like
            The file to write.

        Raises
        ------
        InputError
            If the model was not fitted on genotypes, if it has no `coef`, or if a variant in it
            shares its ID with another.
        """
        if not hasattr(self, "coef"):
            raise InputError(
                "A score file holds one coefficient per variant, which this model does not have.",
                "Fit it without {arg:terms} and {arg:transform}.",
            )
        background = self._effects.background if self._effects else None
        write_score_file(path, self._context.schemas[MEAN], self.coef, self._ensemble, background)
