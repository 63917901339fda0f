"""What formats say about each atom, apart from its position and its label."""

import re
import unicodedata

import numpy as np
from ase.data import atomic_masses, atomic_numbers, chemical_symbols

from ..results.scene import Scene
from . import text_columns as text

# In atomic mass units: room for united atoms, and for mass moved to hydrogens.
MASS_TOLERANCE = 6.5


def signal_names(scene: Scene) -> list[str]:
    """Words that any format takes as the name of a column."""
    if not scene.signals:
        return []
    names = (text.bare(title.replace("ψ", "psi")) for title in scene.result.signal_titles)
    words = [re.sub("[^a-z0-9]+", "_", name.lower()).strip("_") for name in names]
    return [
        f"onion_{word}"
        if words.count(word) == 1 and not re.fullmatch(r"label|basin|signal_\d+|", word)
        else f"onion_signal_{dim + 1}"
        for dim, word in enumerate(words)
    ]


def ids(scene: Scene) -> np.ndarray:
    """The file's own ids if they tell the atoms apart, or else the indices from 1."""
    own = getattr(scene.universe.atoms, "ids", None)
    if own is not None and own.min() >= 0 and len(np.unique(own)) == len(own):
        return own[scene.indices]
    return scene.indices + 1


def words(scene: Scene, attribute: str, default: str) -> np.ndarray:
    return np.asarray(getattr(scene.atoms, attribute, [default] * len(scene.atoms)), str)


def elements(scene: Scene) -> np.ndarray:
    """Chemical symbols, and X where none is known."""
    masses = np.nan_to_num(getattr(scene.atoms, "masses", np.zeros(len(scene.atoms))))
    pairs = list(zip(words(scene, "types", "").tolist(), masses.tolist(), strict=True))
    element_of = {pair: _element(*pair) for pair in set(pairs)}
    guessed = [element_of[pair] for pair in pairs]
    given = np.char.capitalize(words(scene, "elements", ""))
    return np.where(np.isin(given, chemical_symbols), given, guessed)


def analysed_atoms(scene: Scene) -> tuple[np.ndarray, np.ndarray]:
    """Indices and their columns: one atom for each molecule, unless atoms were selected."""
    if scene.selection is not None:
        return scene.indices, scene.columns
    return scene.result.atom_indices, np.arange(len(scene.result.atom_indices))


def _element(kind: str, mass: float) -> str:
    """The mass tells a force field's CA, a carbon, from calcium."""
    word = kind.capitalize()
    if mass <= 0:
        return word if word in atomic_numbers else "X"
    errors = {
        symbol: abs(atomic_masses[atomic_numbers[symbol]] - mass)
        for symbol in (word, word[:1])
        if symbol in atomic_numbers
    }
    best = min(errors, key=errors.__getitem__, default="X")
    is_plausible = best == word or errors.get(best, 0) < MASS_TOLERANCE
    return best if is_plausible else "X"


def label_word(scene: Scene, label: int) -> str:
    """With its name, in characters that mean nothing special in any format: ENV1_ice."""
    fit = scene.result.fit
    title = fit.basin_title(label).replace(" ", "", label > 0) if scene.basins else fit.title(label)
    spelled = (_spelled_out(letter) if letter.isalpha() else letter for letter in title)
    return re.sub("[^A-Za-z0-9]+", "_", "".join(spelled)).strip("_")


def _spelled_out(letter: str) -> str:
    """A phase is often named by a Greek letter."""
    name = unicodedata.name(letter, "")
    return text.bare(letter) or name.rpartition(" ")[2].lower() * name.startswith("GREEK")


def named_labels(scene: Scene) -> dict[int, str]:
    return {label: label_word(scene, label) for label in scene.named}
