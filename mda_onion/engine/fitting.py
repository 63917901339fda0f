"""From signals to states: peel, measure, merge, count and number."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ..parallel.executor import SERIAL_EXECUTOR, Executor, Stage
from .basins import find_basins
from .fit import Fit, Options
from .kinetics import regrouped
from .labelling import Counted, CountRequest, Tally, count_all, count_labels
from .model import UNCLASSIFIED, Model, Region
from .peaks import Layer
from .refitting import hosts, rising_order
from .rules import MERGED, TOO_SMALL, Rejection
from .signals import AtomSample, Signals
from .windows import WINDOW_KINDS, FixedWindows, WindowSet


def fit_states(
    signals: Signals, delta_t: int, options: Options, team: Executor = SERIAL_EXECUTOR
) -> Fit:
    [fit] = fit_each(signals, [delta_t], options, team)
    return fit


def fit_each(signals: Signals, grid: Sequence[int], options: Options, team: Executor) -> list[Fit]:
    """A fit for each Δt. They are the same whatever the team, and whatever else is in the grid."""
    for delta_t in grid:
        signals.require_window(delta_t)
    options.method.require_usable(signals.n_dims)
    grid = [int(delta_t) for delta_t in grid]
    if not signals.is_large:
        step = Stage("Scan", f"fit {options}", " Δt")
        task = partial(_fitted, options)
        return list(team.results(step, task, signals, {one: one for one in grid}).values())
    sample = AtomSample.of(signals, team)
    # What one Δt leaves unclassified is as large as the sample.
    groups = [grid] if team.keeps_parcels_on_disk else [[one] for one in grid]
    return [fit for group in groups for fit in _fitted_on(sample, group, options, team)]


def _fitted(options: Options, signals: Signals, delta_t: int) -> Fit:
    draft = _Draft.peeled(signals, delta_t, options)
    return draft.numbered(count_labels(signals, draft.model), signals)


def _fitted_on(
    sample: AtomSample, grid: list[int], options: Options, team: Executor
) -> Iterator[Fit]:
    """The common states come from the sample, and their populations from all the atoms.

    A state too rare to show in the sample shows among what the atoms leave unclassified.
    """

    def step(title: str, unit: str = " parts") -> Stage:
        return Stage(title, f"{title} {options}", unit)

    task, items = partial(_first_draft, options), {one: one for one in grid}
    drafts = team.results(step("Scan", " Δt"), task, sample, items)
    wanted = {one: CountRequest(draft.model, draft.share) for one, draft in drafts.items()}
    counted = count_all(sample.whole, wanted, step("Counting"), team)
    both = {one: (drafts[one], counted[one]) for one in grid}
    found = team.results(step("Seeking rare states", " Δt"), _with_rare_states, sample, both)
    fits = {one: fit for one, fit in found.items() if isinstance(fit, Fit)}
    if drafts := {one: draft for one, draft in found.items() if isinstance(draft, _Draft)}:
        wanted = {one: CountRequest(draft.model) for one, draft in drafts.items()}
        counted = count_all(sample.whole, wanted, step("Counting again"), team)
        both = {one: (drafts[one], counted[one]) for one in drafts}
        fits |= team.results(step("Numbering", " Δt"), _numbered, sample, both)
    return (fits[one] for one in grid)


def _first_draft(options: Options, sample: AtomSample, delta_t: int) -> _Draft:
    """It asks for the unclassified windows of as many atoms as there is room for."""
    draft, signals = _Draft.peeled(sample.signals, delta_t, options), sample.signals
    if not options.method.seeks_rare_states:
        return draft
    gain = 1.0  # sliding windows keep whole signals, so they take no more atoms than the sample
    if type(draft.model.kind) is FixedWindows:
        left = count_labels(signals, draft.model).counts[UNCLASSIFIED] * signals.n_dims
        gain = signals.size / max(int(left), 1)
    return replace(draft, share=min(1.0, gain * signals.size / sample.whole.size))


def _with_rare_states(sample: AtomSample, given: tuple[_Draft, Counted]) -> Fit | _Draft:
    """A new draft if there are any, as its labels are then still to be counted."""
    (draft, counted), signals = given, sample.signals
    method, kind = draft.options.method, draft.model.kind
    gain, peeler = draft.share * sample.whole.size / signals.size, method.peeler(signals)
    tally, leftovers = counted.opened(kind)
    earlier = [
        one._replace(n_points=one.n_points * gain, n_covered=one.n_covered * gain)
        for one in draft.layers
    ]
    n_values, regions = draft.n_values * gain, draft.model.regions
    if rare := peeler.peel(lambda: leftovers, earlier, n_values)[0]:
        more = method.regions(rare, leftovers, n_values, signals.noise, peeler.rejections)
        rejections = draft.rejections + peeler.rejections
        return _Draft.of(regions + more, kind, signals, draft.options, rejections)
    draft = replace(draft, rejections=draft.rejections + peeler.rejections)
    return draft.numbered(tally, signals)


def _numbered(sample: AtomSample, given: tuple[_Draft, Counted]) -> Fit:
    draft, counted = given
    return draft.numbered(counted.opened(draft.model.kind)[0], sample.signals)


@dataclass(frozen=True)
class _Draft:
    """A model whose regions are merged into states, which have no final numbers yet."""

    model: Model
    merged: list[int]  # the regions that joined another
    options: Options
    rejections: list[Rejection]
    layers: Sequence[Layer] = ()  # as they were peeled,
    n_values: int = 0  # from so many values
    share: float = 0  # of all the atoms, among which to seek rare states

    @classmethod
    def peeled(cls, signals: Signals, delta_t: int, options: Options) -> _Draft:
        method, kind = options.method, WINDOW_KINDS[options.windows](delta_t)
        peeler = method.peeler(signals)
        layers, n_values = peeler.peel(lambda: WindowSet.of(signals.blocks(), kind))
        uncut = WindowSet(kind, [block for block in signals.blocks() if block.shape[1] >= delta_t])
        regions = method.regions(layers, uncut, n_values, signals.noise, peeler.rejections)
        draft = cls.of(regions, kind, signals, options, peeler.rejections)
        return replace(draft, layers=layers, n_values=n_values)

    @classmethod
    def of(
        cls,
        regions: list[Region],
        kind: FixedWindows,
        signals: Signals,
        options: Options,
        rejections: list[Rejection],
    ) -> _Draft:
        method = options.method
        blurred = [one.gaussian.at_least(signals.noise.resolution) for one in regions]
        host = hosts(blurred, [one.weight for one in regions])
        heads, states = sorted(set(host)), []
        for head in heads:
            parts = [one for one, to in zip(regions, host, strict=True) if to == head]
            states.append(method.merged(regions[head], parts))
        labels = [heads.index(to) + 1 for to in host]
        regions = [one._replace(label=label) for one, label in zip(regions, labels, strict=True)]
        model = method.model_class(kind, regions, states, signals.noise.memory)
        merged = [index for index, to in enumerate(host) if to != index]
        return cls(model, merged, options, rejections)

    def numbered(self, tally: Tally, signals: Signals) -> Fit:
        """Without empty and small states, and in rising order."""
        states, counts, total = self.model.states, tally.counts, tally.counts.sum()
        least, labels = self.options.min_population * total, range(1, len(counts))
        small = [label for label in labels if TOO_SMALL.applies(counts[label], least)]
        kept = [label for label in labels if label not in small]
        kept = [kept[i] for i in rising_order([states[label - 1] for label in kept])]
        model, rejections = self.model.relabelled(kept), list(self.rejections)
        for region in (model.regions[index] for index in self.merged):
            rejection = Rejection.of(MERGED, region.gaussian, region.weight)
            rejections.append(rejection._replace(joined=region.label))
        rejections += [Rejection.of(TOO_SMALL, states[k - 1], counts[k] / total) for k in small]
        renumbered = [kept.index(label) + 1 if label in kept else 0 for label in range(len(counts))]
        counts = np.array([total - counts[kept].sum(), *counts[kept]])
        basins, pairs = find_basins(model.states, signals), regrouped(tally.pairs, renumbered)
        return Fit(self.options, model, counts, signals.n_dims, rejections, basins, pairs)
