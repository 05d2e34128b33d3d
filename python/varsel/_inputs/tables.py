"""Access to the data frames of any library, through Narwhals."""

import sys
from numbers import Integral
from typing import Any

import numpy as np
from numpy.typing import NDArray

from varsel._inputs.codes import Codes, as_stored, blank
from varsel._types import Indices


def _narwhals() -> Any:
    import narwhals.stable.v2

    return narwhals.stable.v2


def _is_pandas(values: object) -> bool:
    pandas = sys.modules.get("pandas")
    return pandas is not None and isinstance(values, pandas.DataFrame)


def _is_dask(values: object) -> bool:
    """Narwhals is handing Dask over to a plug-in, and a Dask frame computes to pandas anyway."""
    dask = sys.modules.get("dask.dataframe")
    return dask is not None and isinstance(values, dask.DataFrame)


def _is_arrow_source(values: object) -> bool:
    """Whether it is one of Arrow's other containers of columns, which Narwhals does not take: a
    record batch, a stream of them, a dataset or a scanner."""
    arrow = sys.modules.get("pyarrow")
    if arrow is None or not type(values).__module__.startswith("pyarrow"):
        return False
    is_batches = isinstance(values, arrow.RecordBatch | arrow.RecordBatchReader)
    return is_batches or hasattr(values, "to_table")


def is_frame(values: object) -> bool:
    if _is_pandas(values) or _is_dask(values) or _is_arrow_source(values):
        return True
    if not any(hasattr(type(values), name) for name in ("columns", "collect")):
        return False  # and Narwhals need not be imported
    narwhals = _narwhals()
    wrapped = narwhals.from_native(values, pass_through=True)
    return isinstance(wrapped, narwhals.DataFrame | narwhals.LazyFrame)


def collected(values: Any) -> Any:
    """A lazy frame, such as Dask's, Polars' or Arrow's, computed. Anything else stays as it is."""
    if _is_pandas(values) or not is_frame(values):
        return values
    if _is_dask(values):
        return values.compute()
    if _is_arrow_source(values):
        can_convert = hasattr(values, "to_table")
        return values.to_table() if can_convert else sys.modules["pyarrow"].table(values)
    frame = _narwhals().from_native(values)
    return (frame.collect() if hasattr(frame, "collect") else frame).to_native()


def take(frame: Any, rows: Indices | None, columns: Indices | None) -> Any:
    """Some rows and columns of a frame, in a frame of the same library."""
    key = tuple(slice(None) if index is None else index for index in (rows, columns))
    return frame.iloc[key] if _is_pandas(frame) else _narwhals().from_native(frame)[key].to_native()


def converted(frame: Any, library: str) -> Any:
    """A frame as one of "pandas" or "polars", with the types of its columns."""
    if library == "pandas" and _is_pandas(frame):
        return frame
    frame = frame.rename(columns=str) if _is_pandas(frame) else frame
    return getattr(_narwhals().from_native(frame), f"to_{library}")()


def _precision(dtype: Any) -> type:
    """NumPy's type for a column's floats, going by the names in pandas, Narwhals and Arrow."""
    name = str(dtype).lower().removesuffix("[pyarrow]")
    if "float16" in name or name == "halffloat":
        return np.float16
    return np.float32 if "float32" in name or name == "float" else np.float64


class Frame:
    """A data frame whose columns are reached by position.

    Narwhals takes no repeated labels, and visits every column of a pandas frame where pandas
    visits every block. So pandas itself gives its labels and its numeric columns.
    """

    def __init__(self, native: Any) -> None:
        self._native = native = collected(native)
        self._wrapped = None if _is_pandas(native) else _narwhals().from_native(native)
        self.shape: tuple[int, int] = native.shape
        self.labels = list((native if self._wrapped is None else self._wrapped).columns)
        self._dtypes = list(
            native.dtypes if self._wrapped is None else self._wrapped.schema.values()
        )

    @property
    def names(self) -> tuple[str, ...] | None:
        """The labels as text, or None where pandas has only numbered the columns."""
        return None if self.labels == [*range(len(self.labels))] else tuple(map(str, self.labels))

    @property
    def has_integer_labels(self) -> bool:
        kinds = set(map(type, self.labels))
        return self.names is not None and any(issubclass(kind, Integral) for kind in kinds)

    def numeric_columns(self) -> list[int]:
        def holds_numbers(dtype: Any) -> bool:
            if self._wrapped is None:
                return dtype.kind in "biuf"
            return bool(dtype.is_numeric() or dtype == _narwhals().Boolean)

        verdicts = {dtype: holds_numbers(dtype) for dtype in set(self._dtypes)}
        return [column for column, dtype in enumerate(self._dtypes) if verdicts[dtype]]

    def series(self, column: int) -> Any:
        """A column as a series of Narwhals."""
        if self._wrapped is None:
            return _narwhals().from_native(self._native.iloc[:, column], series_only=True)
        return self._wrapped.get_column(self.labels[column])

    def is_categorical(self, column: int) -> bool:
        narwhals = _narwhals()
        return self.series(column).dtype in (narwhals.Categorical, narwhals.Enum)

    def declared_levels(self, column: int) -> list[Any]:
        """The levels of a categorical column, if its type gives them an order. The order of
        appearance, which is all that a dictionary encoding has, must not matter."""
        dtype, series = self._dtypes[column], self.series(column)
        if hasattr(dtype, "categories"):
            return list(dtype.categories)
        is_ordered = self._wrapped is not None and _narwhals().is_ordered_categorical(series)
        is_arrow = series.implementation.is_pyarrow()
        return series.cat.get_categories().to_list() if is_ordered and is_arrow else []

    def numbers(self, columns: list[int]) -> NDArray[Any]:
        """Numeric columns in one array: the frame's own memory where it has a single block."""
        if not columns:
            return np.empty((self.shape[0], 0), np.int8)
        is_whole = len(columns) == self.shape[1]
        if self._wrapped is None:
            part = self._native if is_whole else self._native.iloc[:, columns]
            dtypes = {self._dtypes[column] for column in columns}
            if len(dtypes) == 1 and isinstance(dtypes.pop(), np.dtype):
                return part.to_numpy()
            return part.to_numpy(dtype=np.float64, na_value=np.nan)
        part = self._wrapped if is_whole else self._wrapped[:, columns]
        array = part.to_numpy()
        if array.dtype.kind in "biuf":
            return array
        return part.select(_narwhals().all().cast(_narwhals().Float64)).to_numpy()

    def has_one_type(self) -> bool:
        """Whether `numbers` keeps the precision that every column has."""
        dtypes = set(self._dtypes)
        return len(dtypes) <= 1 and (
            self._wrapped is not None or all(isinstance(dtype, np.dtype) for dtype in dtypes)
        )

    def decoded_numbers(self, columns: list[int], codes: Codes) -> NDArray[Any]:
        """`numbers` with NaN for the codes, as the type of each column holds them."""
        numbers = self.numbers(columns)
        if not codes:
            return numbers
        result = np.array(numbers, dtype=np.result_type(numbers, np.float32), order="F")
        precisions = {dtype: _precision(dtype) for dtype in set(self._dtypes)}
        for precision in set(precisions.values()):
            chosen = np.array([precisions[self._dtypes[j]] is precision for j in columns], np.bool_)
            result[:, chosen] = blank(result[:, chosen], as_stored(codes, precision))
        return result


def frame_column(frame: Any, column: int) -> Any:
    """A column as a series of the frame's own library."""
    if _is_pandas(frame):
        return frame.iloc[:, column]
    return _narwhals().from_native(collected(frame))[:, column].to_native()
