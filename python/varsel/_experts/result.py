"""The numbers, the predictions and the tables of a mixture of experts."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from varcore._gate import expected_weights
from varsel._messages import abridge, counted
from varsel._posterior.effects import Effects
from varsel._presentation import narrative
from varsel._presentation.fit import (
    coefficient_table,
    estimate_fields,
    noise_name,
    row_facts,
    sd_ratios,
)
from varsel._presentation.table import Field, Report, Table, label_fields
from varsel._results.context import Context
from varsel._results.estimate import Linear
from varsel._results.fit import BaseFit
from varsel._results.mixture import ModelPrediction
from varsel._results.newdata import RowReader
from varsel._results.predictive import PredictedRows
from varsel._results.predictor import Predictor
from varsel._results.records import ExpertsRecord
from varsel._types import MEAN, PARTS

_LEAST_WEIGHT = 1e-300


@dataclass(frozen=True)
class GatedRows(PredictedRows):
    """New rows, in each of which the gate weighs the experts."""

    gate: tuple[Linear, ...]

    def _components(self, some: slice) -> list[ModelPrediction]:
        experts = super()._components(some)
        read = {term: values[some] for term, values in self.read.values[MEAN].items()}
        design = self.gate[0].design(read, len(experts[0].mean))
        means, root = np.array([g.mean for g in self.gate]), np.vstack([g.root for g in self.gate])
        weights = expected_weights(design, means, (root @ root.T).reshape(2 * means.shape))
        pairs = zip(experts, weights.clip(_LEAST_WEIGHT), strict=True)
        return [replace(expert, weight=weight) for expert, weight in pairs]


@dataclass(frozen=True, eq=False, repr=False)
class BaseExperts(Predictor):
    """The predictions and the tables of an `Experts`."""

    _context: Context
    _record: ExpertsRecord

    @property
    def _reader(self) -> RowReader:
        every_term = self._record.whole.estimate
        return RowReader(self._context, every_term, self._record.experts, None, every_term, None)

    @property
    def _effects(self) -> Effects | None:
        return None

    def _rows(self, *arguments: Any, **keywords: Any) -> GatedRows:
        return GatedRows(**vars(super()._rows(*arguments, **keywords)), gate=self._record.gate)

    def _expert(self, number: int) -> BaseFit:
        estimate = self._record.experts[number][1]
        return BaseFit(self._context, replace(self._record.whole, estimate=estimate))

    def _gate_table(self, number: int, level: float) -> Table:
        """The coefficients of an expert's log odds against the first, in the columns' order."""
        linear, schema = self._record.gate[number], self._context.schemas[MEAN]
        columns = np.array([-1, *map(schema.column_of, linear.terms.tolist())])
        rows, names = np.argsort(columns, kind="stable"), ["(intercept)", *linear.names(schema)]
        mean, root = (values[rows] for values in linear.in_user_units(0.0, 1.0))
        labels = label_fields(self._context, MEAN, columns[rows], [names[row] for row in rows])
        labels["part"] = Field(["gate"] * len(rows), style=None)
        labels["name"] = labels["name"]._replace(heading="Log odds against expert 0")
        return labels | estimate_fields(mean, np.linalg.norm(root, axis=1), level, np.inf)

    def _tables(self, number: int, level: float) -> list[Table]:
        """Those of an expert's mean, of its variance and, unless it is the first, of its gate."""
        tables = [coefficient_table(self._expert(number), part, level) for part in PARTS]
        return [*tables, self._gate_table(number, level)] if number else tables

    def _frame_tables(self, level: float) -> list[Table]:
        tables: list[Table] = []
        for number, (share, _) in enumerate(self._record.experts):
            for table in self._tables(number, level):
                count = len(table["name"].values)
                labels = {"expert": np.full(count, number), "share": np.full(count, share)}
                tables.append({**{key: Field(values) for key, values in labels.items()}, **table})
        return tables

    def _report(self, level: float = 0.95) -> Report:
        record, context = self._record, self._context
        gate = context.names(MEAN, context.schemas[MEAN].columns_of(record.gate[0].terms.tolist()))
        best = record.scores[len(record.experts) - 1]
        scores = ", ".join(f"{k}: {s - best:+.1f}" for k, s in enumerate(record.scores, 1))
        lines: list[str | Table] = [
            f"A mixture of {counted(len(record.experts), 'expert')}."
            + f" Their weights depend on {abridge(gate) or 'no column'}." * (len(record.gate) > 1),
            narrative.columns_read(context),
            f"{row_facts(self._expert(0))}.  Lower bound: {record.whole.bound_trace[-1]:.2f}."
            + "  Not converged." * (not record.whole.converged),
            f"Scores by the number of experts, against this one: {scores}.",
            *narrative.response_read(context),
        ]
        for number, (share, estimate) in enumerate(record.experts):
            mean, variance, *odds = self._tables(number, level)
            title = (
                f"Expert {number} has {share:.0%} of the rows.  Noise: {noise_name(estimate.law)}."
            )
            lines += ["", title, mean, {**variance, **sd_ratios(self._expert(number))}, *odds]
        return [*lines, *narrative.note_lines(record.whole.notes)]
