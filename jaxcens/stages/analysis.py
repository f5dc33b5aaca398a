"""What is to be computed for each sample. One data set and a whole study share this."""

import dataclasses
import itertools
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, NamedTuple, Self

import jax

from jaxcens.backend.arrays import Number, static
from jaxcens.families.catalogue import family_name
from jaxcens.inference.criterion import LIKELIHOOD, Criterion
from jaxcens.inference.strategy import Effort, Strategy, TailCheck
from jaxcens.inference.targets import Target
from jaxcens.lifetimes.model import families_in
from jaxcens.models.model import Model
from jaxcens.stages.intermediates import Cost, Intermediate, Maximum, Stage
from jaxcens.stages.method import Method


class Entry(NamedTuple):
    """One result that is asked for. `target` is an index into the analysis's targets.

    `prior` names a prior set, and is empty for a classical method. `level` is None unless several are asked
    for and the result depends on them.
    """

    target: int
    method: Method
    prior: str
    level: float | None = None


class Query(NamedTuple):
    """An entry with its target looked up."""

    target: Target
    method: Method
    prior: str
    level: float | None = None


class Address(NamedTuple):
    """One intermediate of one model. `prior` is empty unless the intermediate is a posterior."""

    model: Model
    intermediate: Intermediate
    prior: str

    @classmethod
    def of(cls, model: Model, intermediate: Intermediate, prior: str) -> Self:
        return cls(model, intermediate, prior if intermediate.stage == Stage.POSTERIOR else "")


class Retry(NamedTuple):
    """The indices of results that stand on the same intermediates, and ever more thorough analyses of just
    those."""

    positions: list[int]
    attempts: list["Analysis"]


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Analysis:
    """A pytree. Targets' arguments, priors' constants and the level are values; the rest shapes the code.

    The first of `models` is that of the times. `terms` names what the data have besides exact failures and
    right-censored units. A retry raises the effort of a fit. For a grid it looks everywhere, and then
    raises `nodes`. In a study, known parameters take their true values, unless they are `held` at others.
    `beyond_grids` is the engine that `auto` takes for more than two free parameters. `further` names the
    fields of an estimate that a study sums besides its value.
    """

    targets: tuple[Target, ...]
    priors: tuple[dict[str, Any], ...]
    level: Number
    models: tuple[Model, ...] = static()
    known: tuple[str, ...] = static()
    entries: tuple[Entry, ...] = static()
    prior_labels: tuple[str, ...] = static()
    side: str = static()
    resamples: int = static()
    engine: str = static()
    draws: int | None = static()
    warmup: int | None = static()
    nodes: int = static()
    terms: frozenset[str] = static(default=frozenset())
    strategy: Strategy = static(default=Strategy())
    beyond_grids: str = static(default="nuts")
    further: tuple[str, ...] = static(default=())
    held: dict[str, Number] = dataclasses.field(default_factory=dict)

    def replace(self, **changes: Any) -> Self:
        """It also takes the fields of its strategy."""
        switches = {name: changes.pop(name) for name in Strategy._fields if name in changes}
        changes.setdefault("strategy", self.strategy._replace(**switches))
        return dataclasses.replace(self, **changes)

    @property
    def family(self) -> Any:
        return self.models[0].kind

    @property
    def free(self) -> tuple[str, ...]:
        return self.models[0].free(self.known)

    @property
    def quick(self) -> bool:
        return self.strategy.tail_check != TailCheck.EVERYWHERE

    @property
    def queries(self) -> list[Query]:
        return [Query(self.targets[entry.target], *entry[1:]) for entry in self.entries]

    @property
    def methods(self) -> list[Method]:
        return list(dict.fromkeys(entry.method for entry in self.entries))

    @property
    def two_sided_level(self) -> Number:
        """A one-sided bound is one end of the interval that misses twice as often."""
        return self.level if self.side == "both" else 2 * self.level - 1

    @property
    def levels(self) -> list[float]:
        """Those of its entries. It is empty unless a list was asked for."""
        return list(dict.fromkeys(entry.level for entry in self.entries if entry.level))

    def at_level(self, level: float | None) -> Self:
        return self if level is None else self.replace(level=level)

    def prior_set(self, label: str) -> dict[str, Any]:
        return self.priors[self.prior_labels.index(label)]

    def reads(self, stage: Stage) -> bool:
        return any(entry.method.reads(stage) for entry in self.entries)

    def _with_inputs(self, model: Model, intermediate: Intermediate) -> Iterator[tuple[Model, Intermediate]]:
        for earlier in intermediate.stands_on(self, model):
            yield from self._with_inputs(*earlier)
        yield model, intermediate
        if intermediate.stage == Stage.RESAMPLES:
            yield self.models[0], intermediate

    def intermediates(self, queries: Iterable[Query] | None = None) -> list[tuple[Model, Intermediate]]:
        """All that these results stand on, stage by stage. The default is every result."""
        found = {
            each
            for query in (self.queries if queries is None else queries)
            for intermediate in query.method.intermediates
            for each in self._with_inputs(query.target.model, intermediate)
        }
        return sorted(found, key=lambda each: (each[1].stage, self.models.index(each[0]), repr(each[1])))

    @property
    def addresses(self) -> list[Address]:
        """Every intermediate, with a posterior for each prior set."""
        every = (
            Address.of(*each, query.prior) for query in self.queries for each in self.intermediates([query])
        )
        return list(dict.fromkeys(every))

    @property
    def criteria(self) -> list[Criterion]:
        """What is maximised for the first model. The likelihood comes first."""
        fits = [p for model, p in self.intermediates() if isinstance(p, Maximum) and model == self.models[0]]
        return sorted((fit.criterion for fit in fits), key=lambda criterion: criterion != LIKELIHOOD)

    @property
    def piloted(self) -> list[Criterion]:
        """What a pilot searches. The first criterion speaks for those with peaks like the likelihood's."""
        first, *rest = self.criteria or [LIKELIHOOD]
        speaks = first.like_likelihood and Maximum(first).is_searched(self, self.models[0])
        return [first, *(criterion for criterion in rest if not (speaks and criterion.like_likelihood))]

    @property
    def uses_multistart(self) -> bool:
        """Whether any fit looks beyond its first peak."""
        model = self.models[0]
        return not self.strategy.one_peak and any(
            Maximum(criterion).is_searched(self, model) and not criterion.has_one_peak(model)
            for criterion in self.criteria
        )

    @property
    def for_fits(self) -> Strategy:
        """A multistart search makes its own restarts, and some resample usually needs one. Large work leaves
        those to a retry, since they would double its code, unless its family is known to run to a limit."""
        leaves_to_a_retry = self.strategy.from_truth and not any(x.limits for x in families_in(self.family))
        restarts = self.uses_multistart or (self.reads(Stage.RESAMPLES) and not leaves_to_a_retry)
        effort = max(self.strategy.effort, Effort.RESTARTS if restarts else Effort.NEWTON)
        return Strategy(effort, self.strategy.one_peak, self.strategy.from_truth)

    def cost(self, sample: Cost) -> Cost:
        """A replication's cost, given that of drawing and fitting its sample once."""
        uses = dict.fromkeys((entry.method, entry.level) for entry in self.entries)
        cost = _side_by_side(sample, [method.cost(sample, self) for method, _ in uses])
        for _, intermediates in itertools.groupby(self.intermediates(), lambda each: each[1].stage):
            cost = _side_by_side(
                cost, [intermediate.cost(cost, self, model) for model, intermediate in intermediates]
            )
        for target, method, *_ in self.queries:
            if size := target.law_size(cost.slots):
                lifetimes = max(
                    (intermediate.lifetimes(self, target.model) for intermediate in method.intermediates),
                    default=1,
                )
                swept = target.cdf_size(cost.slots) if method.reads_only_quantiles else size
                cost = _with_a_prediction(cost, lifetimes * size, lifetimes * swept)
        return cost

    def part(self, indices: Iterable[int]) -> Self:
        """The analysis of the results at these indices alone."""
        part = self.replace(entries=tuple(self.entries[index] for index in indices))
        # A switch that the part does not read would only keep like parts from sharing their code.
        if not part.criteria:
            part = part.replace(one_peak=True)
        if not part.reads(Stage.POSTERIOR):
            part = part.replace(tail_check=TailCheck.EVERYWHERE, assured=())
        return part

    @property
    def parts(self) -> list[tuple[int, ...]]:
        """The indices of the classical results, and of the Bayes ones. Each part can take its own route."""
        is_bayes = [entry.method.reads(Stage.POSTERIOR) for entry in self.entries]
        return [tuple(i for i, each in enumerate(is_bayes) if each == kind) for kind in sorted(set(is_bayes))]

    @property
    def purpose(self) -> str:
        """In words, for someone who waits."""
        names = list(dict.fromkeys(method.name for method in self.methods))
        return f"{', '.join(names)} for {family_name(self.family)}"

    def retries(self) -> Iterator[Retry]:
        groups: dict[tuple[tuple[Model, Intermediate], ...], list[int]] = {}
        for index, query in enumerate(self.queries):
            groups.setdefault(tuple(self.intermediates([query])), []).append(index)
        for intermediates, indices in groups.items():
            attempt, attempts = self.part(indices), []
            steps = [intermediate.retries(self, model) for model, intermediate in intermediates]
            for changes in itertools.zip_longest(*steps, fillvalue={}):
                attempt = attempt.replace(**{k: v for change in changes for k, v in change.items()})
                attempts.append(attempt)
            yield Retry(indices, attempts)


def _side_by_side(before: Cost, afters: Sequence[Cost]) -> Cost:
    """Work adds up, and the widest array sets the width."""
    changed = [after for after in afters if after != before]
    widest = max(changed, key=lambda after: after.width, default=before)
    return before._replace(
        width=widest.width,
        swept=widest.swept,
        work=before.work + sum(after.work - before.work for after in changed),
        interpreted=before.interpreted + sum(after.interpreted - before.interpreted for after in changed),
    )


def _with_a_prediction(before: Cost, whole_law: int, swept: int) -> Cost:
    """`work` and `width` set the boundaries of tasks, so they count the whole law whatever is swept of it."""
    cost, real = before.over_a_grid(whole_law), before.over_a_grid(swept)
    widest = max(before.swept or before.width, real.width if real.width > before.width else 0)
    return cost._replace(interpreted=real.interpreted, swept=widest) if swept < whole_law else cost
