"""What the formats write beside positions and labels: ids, elements, and names that are safe."""

import re
import unicodedata

import numpy as np
from ase.data import atomic_masses, atomic_numbers, chemical_symbols

from ..results.scene import Scene

# In atomic mass units: room for united atoms, and for mass moved to hydrogens.
MASS_TOLERANCE = 6.5


# The atoms.


def analysed_atoms(scene: Scene) -> tuple[np.ndarray, np.ndarray]:
    """Return the atoms for a table of labels: their indices, and their columns in the result.

    There is one atom for each molecule, unless atoms were selected.
    """
    if scene.selection is not None:
        return scene.indices, scene.columns
    indices = scene.result.atom_indices
    return indices, np.arange(len(indices))


def atom_ids(scene: Scene) -> np.ndarray:
    """Return the topology's own ids if they tell the atoms apart, or else the indices from 1."""
    ids = getattr(scene.universe.atoms, "ids", None)
    if ids is not None and ids.min() >= 0 and len(np.unique(ids)) == len(ids):
        return ids[scene.indices]
    return scene.indices + 1


def atom_strings(scene: Scene, attribute: str, default: str) -> np.ndarray:
    """Return an attribute of the scene's atoms as strings, or `default` if they lack it."""
    defaults = [default] * len(scene.atoms)
    return np.asarray(getattr(scene.atoms, attribute, defaults), str)


def atom_elements(scene: Scene) -> np.ndarray:
    """Return each atom's chemical symbol, from the topology or guessed, or X if none is known."""
    masses = getattr(scene.atoms, "masses", np.zeros(len(scene.atoms)))
    masses = np.nan_to_num(masses)
    types = atom_strings(scene, "types", "")
    types_and_masses = list(zip(types.tolist(), masses.tolist(), strict=True))
    guess_of_pair = {pair: _guess_element(*pair) for pair in set(types_and_masses)}
    guessed = [guess_of_pair[pair] for pair in types_and_masses]
    from_topology = np.char.capitalize(atom_strings(scene, "elements", ""))
    return np.where(np.isin(from_topology, chemical_symbols), from_topology, guessed)


def _guess_element(atom_type: str, mass: float) -> str:
    """Return the element that a type, or its first letter, stands for.

    The mass tells a force field's CA, which is a carbon, from calcium.
    """
    whole_type = atom_type.capitalize()
    if mass <= 0:
        return whole_type if whole_type in atomic_numbers else "X"
    mass_errors = {}
    for symbol in (whole_type, whole_type[:1]):
        if symbol in atomic_numbers:
            mass_errors[symbol] = abs(atomic_masses[atomic_numbers[symbol]] - mass)
    if not mass_errors:
        return "X"
    closest = min(mass_errors, key=lambda symbol: mass_errors[symbol])
    is_plausible = closest == whole_type or mass_errors[closest] < MASS_TOLERANCE
    return closest if is_plausible else "X"


# The names of signals and labels.


def signal_column_names(scene: Scene) -> list[str]:
    """Return a name that any format takes for each signal's column, if signals are wanted."""
    if not scene.signals:
        return []
    words = []
    for title in scene.result.signal_titles:
        ascii_title = to_ascii(title.replace("ψ", "psi"))
        words.append(re.sub("[^a-z0-9]+", "_", ascii_title.lower()).strip("_"))

    names = []
    for number, word in enumerate(words, start=1):
        is_unique = words.count(word) == 1
        is_reserved = re.fullmatch(r"label|basin|signal_\d+", word)
        if word and is_unique and not is_reserved:
            names.append(f"onion_{word}")
        else:
            names.append(f"onion_signal_{number}")
    return names


def label_word(scene: Scene, label: int) -> str:
    """Return a label with its name, in characters that are special in no format: ENV1_ice."""
    fit = scene.result.fit
    title = fit.basin_title(label) if scene.basins else fit.title(label)
    if scene.basins and label > 0:
        title = title.replace(" ", "", 1)  # "basin 1" becomes "basin1"
    characters = [_spell_letter(sign) if sign.isalpha() else sign for sign in title]
    return re.sub("[^A-Za-z0-9]+", "_", "".join(characters)).strip("_")


def named_label_words(scene: Scene) -> dict[int, str]:
    """Return the `label_word` of each label that the user has named."""
    return {label: label_word(scene, label) for label in scene.named_labels}


def _spell_letter(letter: str) -> str:
    """Return a letter in ASCII. Greek ones, which often name phases, are spelled out: alpha."""
    ascii_letter = to_ascii(letter)
    if ascii_letter:
        return ascii_letter
    unicode_name = unicodedata.name(letter, "")  # such as GREEK SMALL LETTER ALPHA
    if unicode_name.startswith("GREEK"):
        return unicode_name.split()[-1].lower()
    return ""


def to_ascii(text: str) -> str:
    """Drop the accents, and anything else beyond ASCII."""
    return unicodedata.normalize("NFKD", text).encode("ascii", "ignore").decode()


def printable_words(words: np.ndarray) -> np.ndarray:
    """Return each word as printable ASCII without spaces, for formats that count columns."""
    distinct_words, inverse = np.unique(words, return_inverse=True)
    printable = [re.sub("[^!-~]", "_", to_ascii(word)) or "X" for word in distinct_words]
    return np.array(printable)[inverse]
