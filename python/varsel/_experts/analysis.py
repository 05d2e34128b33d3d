"""From the data to the record of a mixture, by way of the analysis of one expert."""

from dataclasses import replace

import numpy as np

from varsel._errors import InputError
from varsel._experts.mixture import LEAST_ROWS, Expert, Mixture, MixtureProblem
from varsel._experts.prior import GATE, MixturePrior
from varsel._experts.search import search_mixtures
from varsel._inputs.options import Options
from varsel._inputs.ties import Tally
from varsel._lockstep import alone
from varsel._notes import Note, caution, remark
from varsel._pipeline.analysis import Analysis
from varsel._pipeline.assembly import assemble, search_candidates
from varsel._pipeline.conclusion import conclude
from varsel._posterior.few_rows import final_factors
from varsel._posterior.part import Part
from varsel._posterior.priors import Factor
from varsel._posterior.problem import Problem
from varsel._results.building import build_fit, setting_of
from varsel._results.estimate import Linear
from varsel._results.packing import ModelTable, Scored, TermTable
from varsel._results.records import ExpertsRecord, FitRecord
from varsel._search.tuning import MAX_ITER
from varsel._types import MEAN, Floats

MOST_EXPERTS = 8
_TOLERANCE = 1e-5


def _with_narrow_piles(whole: Problem) -> Problem:
    """One model must spread a pile of equal values among its neighbours. A mixture can give it an
    expert, so here a pile is only as wide as the step in which it was recorded."""
    likelihood = whole.likelihood
    if not np.any(likelihood.added_variance):
        return whole
    steps = Tally.of(likelihood.response, likelihood.counts).steps(likelihood.response)
    added = np.minimum(likelihood.added_variance, steps**2 / 12)
    return replace(whole, likelihood=replace(likelihood, added_variance=added))


def mixture_problem(analysis: Analysis, options: Options) -> MixtureProblem:
    """The gate shares the mean's pool of columns. It keeps none, but may select the kept ones."""
    whole = assemble(analysis.specification, analysis.data, analysis.observation, options)
    whole = _with_narrow_piles(whole)
    mean, columns = whole.parts[MEAN], [part.columns for part in whole.parts]
    candidates = search_candidates(columns, [(), ()], options)[MEAN]
    parts = *whole.parts, Part(GATE, mean.pool, mean.prior, candidates, most_factors=0)
    return MixtureProblem(
        whole, MixturePrior(parts, options.model_prior == "ebic"), options.max_size
    )


def _gate_parts(part: Part, mixture: Mixture, order: list[int]) -> tuple[Linear, ...]:
    gate, terms = mixture.gate, part.terms(mixture.gate.units)
    means = gate.mean[order]
    roots = np.linalg.cholesky(gate.reported_cov).reshape(*means.shape, -1)[order]
    table = TermTable.of(part, terms)
    return tuple(
        table.linear(terms, *own) for own in zip(means - means[0], roots - roots[0], strict=True)
    )


def _all_terms(problem: MixtureProblem, mixture: Mixture) -> Scored:
    """A model that has every unit of any expert, and in its mean also those of the gate."""
    (models, gate), parts = mixture.structure, problem.whole.parts
    gate = tuple(unit for unit in gate if parts[MEAN].candidates.is_free[unit])
    mean, variance = (
        tuple(sorted(set().union(*units))) for units in zip((gate, ()), *models, strict=True)
    )
    sizes = (
        1 + len(part.terms(units)) for part, units in zip(parts, (mean, variance), strict=True)
    )
    factors = [Factor(np.zeros(size), np.zeros((size, size)), 0.0) for size in sizes]
    return Scored((mean, variance), factors, mixture.experts[0].posterior.law, mixture.score)


def _warn_if_exact(problem: MixtureProblem, expert: Expert, shares: Floats, number: int) -> None:
    """A pile of equal values is meant to be fitted exactly."""
    likelihood = problem.whole.likelihood
    own = (shares > 0.5) & (likelihood.added_variance == 0)
    levels = (expert.rows.log_variance - likelihood.offset)[own]
    if levels.size and levels.max() < likelihood.exact_level:
        caution(
            "exact",
            "Expert {number} reproduces its rows to within the rounding error of {arg:y}. So its "
            "variance means nothing, and any smaller effects are missed.",
            "Check that no column is computed from {arg:y}. If the regimes lie a million standard "
            "deviations apart, fit each by itself.",
            number=number,
        )


def _several(
    analysis: Analysis, problem: MixtureProblem, mixture: Mixture, notes: list[Note]
) -> tuple[FitRecord, list[int], ModelTable]:
    """Return the record of the whole, the order of the experts, and the table of their estimates,
    which follow that of the whole."""
    observation, shares = analysis.observation, mixture.responsibilities
    order, models = np.argsort(-shares @ problem.counts).tolist(), [_all_terms(problem, mixture)]
    weights = np.zeros(len(problem.counts))
    for number, k in enumerate(order):
        model, posterior, _ = expert = mixture.experts[k]
        _warn_if_exact(problem, expert, shares[k], number)
        factors = final_factors(problem.weighted(shares[k]), model, posterior)
        models.append(Scored(model, factors, posterior.law, posterior.bound))
        weights += shares[k] * expert.row_weights
    outdated = [note for note in notes if note.kind == "ties"]  # they are of one model
    if outdated:
        remark(
            "ties",
            "Many rows share one value of {arg:y}, and an expert may stand for that value alone.",
            "If it is a limit of detection or scale, one model with {arg:censored} is simpler.",
        )
    table = ModelTable.of(problem.whole.parts, observation.unit_level, models)
    whole = FitRecord(
        setting_of(analysis, table),
        table.estimate(0),
        np.array(mixture.trace) + observation.bound_shift,
        converged=len(mixture.trace) <= MAX_ITER,
        row_weights=observation.rows.expand(weights),
        effects=None,
        explained=None,
        notes=tuple(note for note in notes if note not in outdated),
    )
    return whole, order, table


def find_experts(
    analysis: Analysis, options: Options, n_experts: int | None, notes: list[Note]
) -> ExpertsRecord:
    """Search on from the analysis of one expert. `notes` is the list that takes this thread's."""
    problem = mixture_problem(analysis, options)
    found = search_mixtures(problem, analysis.fitted, n_experts or MOST_EXPERTS, bool(n_experts))
    if n_experts and len(found) < n_experts:
        raise InputError(
            "{argument} is too large: the search found no {count} experts of {least:g} rows each.",
            'Ask for at most {most}, or use {arg:n_experts="auto"}.',
            argument="n_experts",
            count=n_experts,
            least=LEAST_ROWS,
            most=len(found),
        )
    size = n_experts or 1 + int(np.argmax([mixture.score for mixture in found]))
    best = found[size - 1] = problem.fit(found[size - 1], _TOLERANCE, MAX_ITER)
    scores = tuple(mixture.score + analysis.observation.bound_shift for mixture in found)
    if size == MOST_EXPERTS and not n_experts:
        problem_text = "The search stopped at {count} experts, and more might score higher."
        remark("experts", problem_text, "Give a larger {arg:n_experts}.", count=size)
    if size == 1:
        whole = build_fit(alone(conclude(analysis, options)).analysis, notes)
        return ExpertsRecord(
            whole, ((1.0, whole.estimate),), _gate_parts(problem.gate, best, [0]), scores
        )
    whole, order, table = _several(analysis, problem, best, notes)
    shares = best.responsibilities[order] @ problem.counts / problem.counts.sum()
    experts = tuple((share, table.estimate(at)) for at, share in enumerate(shares.tolist(), 1))
    return ExpertsRecord(whole, experts, _gate_parts(problem.gate, best, order), scores)
