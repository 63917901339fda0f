"""From signals to states: peel, measure again, merge, count and number."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ..parallel.executor import SERIAL_EXECUTOR, Executor, Stage
from .basins import find_basins
from .fit import Fit, Options
from .kinetics import regroup_pairs
from .labelling import CountRequest, PartCounts, Tally, count_in_parts, count_labels
from .model import UNCLASSIFIED, Model, Region
from .peaks import Layer
from .refitting import find_hosts, rising_order
from .rules import MERGED, TOO_SMALL, Rejection
from .signals import AtomSample, Signals
from .windows import WINDOWINGS, FixedWindows, Windowing, WindowSet


def fit_states(
    signals: Signals, delta_t: int, options: Options, executor: Executor = SERIAL_EXECUTOR
) -> Fit:
    """Find the states at one Δt."""
    [fit] = fit_each(signals, [delta_t], options, executor)
    return fit


def fit_each(
    signals: Signals, grid: Sequence[int], options: Options, executor: Executor
) -> list[Fit]:
    """Find the states at each Δt. No fit depends on the executor, or on the rest of the grid."""
    for delta_t in grid:
        signals.require_window(delta_t)
    options.peak_method.require_usable(signals.n_dims)
    grid = [int(delta_t) for delta_t in grid]
    if not signals.is_large:
        stage = Stage("Scan", f"fit {options}", " Δt")
        items = {delta_t: delta_t for delta_t in grid}
        fits = executor.map(stage, partial(_fit_whole, options), signals, items)
        return list(fits.values())

    sample = AtomSample.draw(signals, executor)
    if executor.checkpoints:
        return _fit_large(sample, grid, options, executor)
    # What one Δt leaves unclassified is as large as the sample, and here it stays in memory.
    return [_fit_large(sample, [delta_t], options, executor)[0] for delta_t in grid]


def _fit_whole(options: Options, signals: Signals, delta_t: int) -> Fit:
    draft = _draft_states(signals, delta_t, options)
    tally = count_labels(signals, draft.model)
    return _number_states(draft, tally, signals)


@dataclass(frozen=True)
class _Draft:
    """A model whose regions are merged into states, which have no final numbers yet."""

    model: Model
    merged: list[int]  # the indices of the regions that joined another
    options: Options
    rejections: list[Rejection]
    layers: Sequence[Layer] = ()  # as they were peeled,
    n_values: int = 0  # from so many values
    searched_share: float = 0  # of all the atoms, among which to seek rare states


def _draft_states(signals: Signals, delta_t: int, options: Options) -> _Draft:
    """Peel the layers, measure each again as a region, and merge the regions into states."""
    method = options.peak_method
    windowing = WINDOWINGS[options.windows](delta_t)
    peeler = method.peeler(signals)
    layers, n_values = peeler.peel(lambda: WindowSet.from_blocks(signals.blocks(), windowing))
    # The layers are measured again on the blocks as they are, which takes no copy.
    blocks = [block for block in signals.blocks() if block.shape[1] >= delta_t]
    regions = method.regions(
        layers, WindowSet(windowing, blocks), n_values, signals.noise, peeler.rejections
    )
    draft = _merge_regions(regions, windowing, signals, options, peeler.rejections)
    return replace(draft, layers=layers, n_values=n_values)


def _merge_regions(
    regions: list[Region],
    windowing: Windowing,
    signals: Signals,
    options: Options,
    rejections: list[Rejection],
) -> _Draft:
    method = options.peak_method
    resolved = [region.gaussian.at_least(signals.noise.resolution) for region in regions]
    hosts = find_hosts(resolved, [region.weight for region in regions])
    distinct_hosts = sorted(set(hosts))
    states = []
    for host in distinct_hosts:
        parts = [region for index, region in enumerate(regions) if hosts[index] == host]
        states.append(method.merge(regions[host], parts))
    labelled = [
        region._replace(label=distinct_hosts.index(host) + 1)
        for region, host in zip(regions, hosts, strict=True)
    ]
    model = method.model_class(windowing, labelled, states, signals.noise.correlation_frames)
    merged = [index for index, host in enumerate(hosts) if host != index]
    return _Draft(model, merged, options, rejections)


def _number_states(draft: _Draft, tally: Tally, signals: Signals) -> Fit:
    """Drop the empty and the small states, number the others in rising order, and find basins."""
    states = draft.model.states
    counts = tally.counts
    total = counts.sum()
    least_count = draft.options.min_population * total
    labels = range(1, len(counts))
    too_small = [label for label in labels if TOO_SMALL.applies(counts[label], least_count)]
    kept = [label for label in labels if label not in too_small]
    order = rising_order([states[label - 1] for label in kept])
    kept = [kept[index] for index in order]
    model = draft.model.renumbered(kept)

    rejections = list(draft.rejections)
    for index in draft.merged:
        region = model.regions[index]
        rejection = Rejection.by_rule(MERGED, region.gaussian, region.weight)
        rejections.append(rejection._replace(joined=region.label))
    for label in too_small:
        rejections.append(Rejection.by_rule(TOO_SMALL, states[label - 1], counts[label] / total))

    new_labels = [UNCLASSIFIED] * len(counts)
    for new_label, label in enumerate(kept, start=1):
        new_labels[label] = new_label
    return Fit(
        options=draft.options,
        model=model,
        counts=np.array([total - counts[kept].sum(), *counts[kept]]),
        n_dims=signals.n_dims,
        rejections=rejections,
        basins=find_basins(model.states, signals),
        pairs=regroup_pairs(tally.pairs, new_labels),
    )


# Signals that are too large to fit as a whole


def _fit_large(
    sample: AtomSample, grid: list[int], options: Options, executor: Executor
) -> list[Fit]:
    """The common states come from the sample, and their populations from all the atoms.

    A state too rare to show in the sample shows among what the atoms leave unclassified.
    """

    def stage(title: str, unit: str = " parts") -> Stage:
        return Stage(title, f"{title} {options}", unit)

    items = {delta_t: delta_t for delta_t in grid}
    drafts = executor.map(stage("Scan", " Δt"), partial(_peel_sample, options), sample, items)
    requests = {
        delta_t: CountRequest(draft.model, draft.searched_share)
        for delta_t, draft in drafts.items()
    }
    part_counts = count_in_parts(sample.whole, requests, stage("Counting"), executor)
    drafts_and_counts = {delta_t: (drafts[delta_t], part_counts[delta_t]) for delta_t in grid}
    outcomes = executor.map(
        stage("Seeking rare states", " Δt"), _add_rare_states, sample, drafts_and_counts
    )

    fits = {delta_t: fit for delta_t, fit in outcomes.items() if isinstance(fit, Fit)}
    drafts = {delta_t: draft for delta_t, draft in outcomes.items() if isinstance(draft, _Draft)}
    if drafts:
        requests = {delta_t: CountRequest(draft.model) for delta_t, draft in drafts.items()}
        part_counts = count_in_parts(sample.whole, requests, stage("Counting again"), executor)
        drafts_and_counts = {delta_t: (drafts[delta_t], part_counts[delta_t]) for delta_t in drafts}
        fits |= executor.map(stage("Numbering", " Δt"), _number_counted, sample, drafts_and_counts)
    return [fits[delta_t] for delta_t in grid]


def _peel_sample(options: Options, sample: AtomSample, delta_t: int) -> _Draft:
    """Peel the sample, and choose the share of all atoms among which to seek rare states.

    Their unclassified values may take as much memory as the sample.
    """
    signals = sample.signals
    draft = _draft_states(signals, delta_t, options)
    if not options.peak_method.seeks_rare_states:
        return draft
    # Sliding windows keep whole signals, so they take no more atoms than the sample.
    times_the_sample = 1.0
    if isinstance(draft.model.windowing, FixedWindows):
        n_unclassified = count_labels(signals, draft.model).counts[UNCLASSIFIED] * signals.n_dims
        times_the_sample = signals.size / max(int(n_unclassified), 1)
    share = min(1.0, times_the_sample * signals.size / sample.whole.size)
    return replace(draft, searched_share=share)


def _add_rare_states(
    sample: AtomSample, draft_and_counts: tuple[_Draft, PartCounts]
) -> Fit | _Draft:
    """Return the finished fit, or a new draft if there are rare states, to be counted again."""
    draft, part_counts = draft_and_counts
    signals = sample.signals
    method = draft.options.peak_method
    windowing = draft.model.windowing
    tally, unclassified = part_counts.load(windowing)

    # The sample's layers, as they would be among the atoms that are searched.
    scale = draft.searched_share * sample.whole.size / signals.size
    earlier = [
        layer._replace(n_points=layer.n_points * scale, n_covered=layer.n_covered * scale)
        for layer in draft.layers
    ]
    n_values = draft.n_values * scale

    peeler = method.peeler(signals)
    rare_layers, _ = peeler.peel(lambda: unclassified, earlier, n_values)
    if not rare_layers:
        draft = replace(draft, rejections=draft.rejections + peeler.rejections)
        return _number_states(draft, tally, signals)
    rare_regions = method.regions(
        rare_layers, unclassified, n_values, signals.noise, peeler.rejections
    )
    regions = draft.model.regions + rare_regions
    rejections = draft.rejections + peeler.rejections
    return _merge_regions(regions, windowing, signals, draft.options, rejections)


def _number_counted(sample: AtomSample, draft_and_counts: tuple[_Draft, PartCounts]) -> Fit:
    draft, part_counts = draft_and_counts
    tally, _ = part_counts.load(draft.model.windowing)
    return _number_states(draft, tally, sample.signals)
