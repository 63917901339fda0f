"""The job without a choice of signal: try many, and keep those that show real states."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from html import escape
from textwrap import fill

import numpy as np
from MDAnalysis import AtomGroup, Universe
from MDAnalysis.analysis.base import Results

from ..descriptors.base import Descriptor
from ..descriptors.velocity import Displacement
from ..errors import require_choice, require_count
from ..io.selection import COMPOUNDS, checked_selection
from ..pipeline.context import RunContext
from ..pipeline.frame_selection import FrameSelection
from ..pipeline.measuring import SignalRun
from ..pipeline.signal_settings import as_descriptor_list
from ..results.data import data_of
from ..survey.outcome import SurveyOutcome
from ..survey.particle_choice import choose_particles
from ..survey.run_survey import MIN_FRAMES, run_survey
from ..tables import WIDTH
from .label_attribute import attach_labels
from .onion_results import OnionResults, wrap_result
from .signal_analysis import SignalAnalysis, load_soap_axes


@dataclass(frozen=True, eq=False)
class View:
    """One signal that shows real states, and those states. `SurveyAnalysis` makes it.

    Attributes
    ----------
    descriptor : Descriptor
        What was computed for each particle.
    smooth : int
        The width of its moving average, in analysed frames.
    score : float
        What it was ranked by: the bits that a particle's basin tells about its later basin, times
        the depth of the shallowest valley. For rare events it is small, however clear they are.
    summary : str
        What it shows, in words.
    results : OnionResults
        The signals, the states and the labels, as from an `OnionAnalysis`.
    command : str
        The ``mda-onion run`` line that gives the same labels. A word in capitals stands for what
        the command line cannot give, such as positions that are in no file.
    """

    descriptor: Descriptor
    smooth: int
    score: float
    summary: str
    results: OnionResults
    command: str

    def __repr__(self) -> str:
        return f"{fill(self.summary, WIDTH)}\n\n{self.results!r}"


class SurveyAnalysis(SignalAnalysis):
    """Find the states of a system without being told which signal shows them.

    It tries many signals of structure, motion and composition on a sample of the run, and ranks
    them by how clearly they sort the particles into groups that last. The best few that say
    different things are computed in full, and clustered. Call `run` to do the work; it takes the
    arguments of `SignalAnalysis.run`.

    Parameters
    ----------
    atoms : Universe or AtomGroup
        The system and its trajectory.
    select : str
        A selection of the atoms to analyse. "auto" takes all but hydrogens and virtual sites.
    compound : {"auto", "atoms", "residues", "segments", "fragments"}
        What a particle is. "auto" takes one for each molecule, if there are many small ones.
    pbc : bool or three bools, optional
        The periodic directions. By default they are those of the trajectory's box.
    extra : list of Descriptor
        Further descriptors to try.
    max_views : int
        The most views to return.
    attach : bool
        Whether to put the first view's labels on the Universe, as the selections
        ``onion_label 1`` and ``onion_basin 1``.
    verbose : bool
        Whether `run` shows its progress.

    Attributes
    ----------
    results.views : list of View
        Best first. It is empty if the system has no distinct states.
    results.summary : str
        What was found, decided and tried, in words.
    results.candidates : list of named tuple
        Every signal that was tried, best first. Each has its `descriptor`, `smooth`, `select` and
        `title`; its `score`, or None if it has no basins; and the `reason` why it is not a view,
        which is empty if it is one.

    Examples
    --------
    Half of a cubic lattice stays in place, and the other half wanders off.

    >>> import numpy as np
    >>> import mda_onion as mo
    >>> sites = 3.0 * np.indices((12, 5, 5)).reshape(3, -1).T
    >>> noise = np.random.default_rng(0).normal(size=(40, 300, 3))
    >>> moves = np.where(sites[:, :1] < 18, 0.1 * noise, noise.cumsum(axis=0))
    >>> u = mo.open_universe(sites + moves, box=[36, 15, 15])
    >>> survey = mo.SurveyAnalysis(u, max_views=1).run()
    >>> survey.results.views[0].results.clustering.n_basins
    2
    """

    def __init__(
        self,
        atoms: Universe | AtomGroup,
        *,
        select: str = "auto",
        compound: str = "auto",
        pbc: bool | Sequence[bool] | None = None,
        extra: Descriptor | Sequence[Descriptor] = (),
        max_views: int = 3,
        attach: bool = True,
        verbose: bool = False,
    ) -> None:
        require_choice("compound", compound, ["auto", *COMPOUNDS])
        require_count("max_views", max_views)
        extra_descriptors = []
        is_empty_list = isinstance(extra, list | tuple) and not extra
        if not is_empty_list:
            extra_descriptors = as_descriptor_list(load_soap_axes(extra))
        is_auto = isinstance(select, str) and select == "auto"
        selected_atoms = checked_selection(atoms, "all" if is_auto else select)
        self._particle_choice = choose_particles(selected_atoms, select, compound)
        # The candidates are not known until the frames are, so any descriptor stands in for them.
        super().__init__(
            atoms,
            Displacement(),
            select=self._particle_choice.select,
            compound=self._particle_choice.compound,
            pbc=pbc,
            verbose=verbose,
        )
        self._signal_settings = self._signal_settings.with_descriptors(extra_descriptors)
        self._max_views = int(max_views)
        self._attaches_labels = attach
        self._outcome: SurveyOutcome | None = None

    def _analyse(
        self,
        run: SignalRun,
        frames: np.ndarray,
        frame_selection: FrameSelection,
        context: RunContext,
    ) -> None:
        if len(frames) < MIN_FRAMES:
            raise self._too_few_frames_error(f"and a survey needs {MIN_FRAMES} to see what lasts")
        self._call_frame_hooks(frames, context.backend, context.n_parts)
        settings = self._signal_settings
        frame_flags = frame_selection.as_flags(frames)
        outcome = run_survey(
            run, settings, self._particle_choice, frames, frame_flags, self._max_views, context
        )
        self._outcome = outcome

        views = []
        for number, plain_view in enumerate(outcome.views, start=1):
            view = View(
                descriptor=plain_view.descriptor,
                smooth=plain_view.smooth,
                score=plain_view.score,
                summary=" ".join(plain_view.paragraphs),
                results=wrap_result(plain_view.result, settings.universe),
                command=f"{plain_view.command} --out view-{number}",
            )
            views.append(view)
        self.frames = frames
        summary = "\n\n".join(outcome.paragraphs)
        self._set_results(Results(views=views, summary=summary, candidates=outcome.candidates))

    def _finish(self) -> None:
        if self._attaches_labels and self.results.views:
            best_view = self.results.views[0]
            attach_labels(data_of(best_view.results), self._signal_settings.universe)

    def __onion_data__(self) -> SurveyOutcome:
        if self._outcome is None:
            raise ValueError("There are no results yet. Call run() first.")
        return self._outcome

    def __repr__(self) -> str:
        if self._outcome is None:
            return f"{type(self).__name__}: not run yet"
        return "\n\n".join(fill(paragraph, WIDTH) for paragraph in self._outcome.paragraphs)

    def _repr_html_(self) -> str | None:
        if self._outcome is None:
            return None
        return "".join(f"<p>{escape(paragraph)}</p>" for paragraph in self._outcome.paragraphs)
