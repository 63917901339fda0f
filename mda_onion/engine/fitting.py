"""From signals to states: peel, measure, merge, count and number."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .basins import basins_of
from .counting import Tally, count_and_collect, count_labels
from .fit import Fit
from .merging import hosts, rising_order
from .model import Model, Region
from .options import Options
from .persistence import regrouped
from .rules import MERGED, TOO_SMALL, Rejection
from .signals import Signals
from .windows import KINDS, Fixed, Windows


def fit_states(signals: Signals, delta_t: int, options: Options) -> Fit:
    signals.require_window(delta_t)
    method, kind = options.method, KINDS[options.windows](int(delta_t))
    method.require_usable(signals.n_dims)
    peeler = method.peeler(signals)
    rejections = peeler.rejections

    def cut() -> Windows:
        return Windows.of(signals.sample.blocks(), kind)

    layers = peeler.peel(cut)
    n_values = (windows := cut()).n_points
    regions = method.regions(layers, windows, n_values, signals.noise, rejections)
    del windows
    draft = _Draft.of(regions, kind, signals, options)
    if signals.sample is signals or not method.seeks_rare_states:
        return draft.numbered(count_labels(signals, draft.model), rejections)

    # A state too rare to show in the sample shows among what all the atoms leave unclassified.
    tally, leftovers, gain = count_and_collect(signals, draft.model)
    earlier = [
        one._replace(n_points=one.n_points * gain, n_covered=one.n_covered * gain) for one in layers
    ]
    if rare := peeler.peel(lambda: leftovers, earlier, n_values * gain):
        regions += method.regions(rare, leftovers, n_values * gain, signals.noise, rejections)
        draft = _Draft.of(regions, kind, signals, options)
        tally = count_labels(signals, draft.model)
    return draft.numbered(tally, rejections)


@dataclass(frozen=True)
class _Draft:
    """A model whose regions are merged into states, which have no final numbers yet."""

    model: Model
    merged: list[int]  # the regions that joined another
    options: Options
    signals: Signals

    @classmethod
    def of(cls, regions: list[Region], kind: Fixed, signals: Signals, options: Options) -> _Draft:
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
        return cls(model, merged, options, signals)

    def numbered(self, tally: Tally, rejections: list[Rejection]) -> Fit:
        """Without empty and small states, and in rising order."""
        states, counts, total = self.model.states, tally.counts, tally.counts.sum()
        least, labels = self.options.min_population * total, range(1, len(counts))
        small = [label for label in labels if TOO_SMALL.applies(counts[label], least)]
        kept = [label for label in labels if label not in small]
        kept = [kept[i] for i in rising_order([states[label - 1] for label in kept])]
        model = self.model.relabelled(kept)
        for region in (model.regions[index] for index in self.merged):
            rejection = Rejection.of(MERGED, region.gaussian, region.weight)
            rejections.append(rejection._replace(joined=region.label))
        rejections += [Rejection.of(TOO_SMALL, states[k - 1], counts[k] / total) for k in small]
        renumbered = [kept.index(label) + 1 if label in kept else 0 for label in range(len(counts))]
        counts = np.array([total - counts[kept].sum(), *counts[kept]])
        basins, pairs = basins_of(model.states, self.signals), regrouped(tally.pairs, renumbered)
        return Fit(self.options, model, counts, self.signals.n_dims, rejections, basins, pairs)
