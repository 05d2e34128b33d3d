"""The result of screening."""

from dataclasses import dataclass

from varcore._steps import largest
from varsel._inputs.options import check_count
from varsel._results.estimate import Context
from varsel._results.summary import Summary, format_table
from varsel._types import MEAN, PARTS, VARIANCE, Floats


@dataclass(frozen=True, eq=False, repr=False)
class Scores:
    """Every column's one-step update, with one value per column in each array.

    Attributes
    ----------
    mean_gain, variance_gain : ndarray
        The rise in the lower bound if the column entered that part while the rest of the
        posterior stayed, before any model prior. It is -inf for a column that cannot enter: a
        constant one, or one already in the given model. The columns of a group share its gain.
    mean_estimate, mean_std, variance_estimate, variance_std : ndarray
        The mean and standard deviation that its coefficient would have, in your units, and 0 where
        it cannot enter. For a categorical column they are those of its second level.
    """

    _context: Context
    mean_gain: Floats
    mean_estimate: Floats
    mean_std: Floats
    variance_gain: Floats
    variance_estimate: Floats
    variance_std: Floats

    def _names(self, part: int) -> list[str]:
        return self._context.names(part, range(self._context.schemas[part].n_columns))

    def _arrays(self, part: int) -> tuple[Floats, Floats, Floats]:
        if part == MEAN:
            return self.mean_gain, self.mean_estimate, self.mean_std
        return self.variance_gain, self.variance_estimate, self.variance_std

    @property
    def mean_names(self) -> list[str]:
        """The name of every column of X: x0, x1, ... where the input had none."""
        return self._names(MEAN)

    @property
    def variance_names(self) -> list[str]:
        return self._names(VARIANCE)

    @property
    def n_imputed(self) -> int:
        """How many missing predictor values were replaced by their column's mean."""
        return self._context.n_imputed

    def summary(self, top: int = 10) -> Summary:
        """A table, as text, of the `top` candidates for each part."""
        tables = []
        for part in PARTS:
            arrays, schema = self._arrays(part), self._context.schemas[part]
            rows = [
                (schema.column_name(column), *(values[column] for values in arrays))
                for column in largest(arrays[0], check_count("top", top))
            ]
            header = [("Mean", "Log variance")[part], "gain", "estimate", "sd"]
            tables.append("\n".join(format_table(header, rows)))
        return Summary("\n\n".join(tables))

    def __repr__(self) -> str:
        return (
            f"<Scores: {len(self.mean_gain)} columns for the mean and {len(self.variance_gain)} "
            "for the variance>"
        )
