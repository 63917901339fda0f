"""A PyMOL script that colors each frame by its own labels."""

from pathlib import Path

from .. import palette
from ..files import writing
from ..results.scene import Scene
from . import pdb
from .fields import label_word

SCRIPT = """\
# Onion Clustering labels, written by mda-onion. Open with: pymol THIS_FILE
python
def onion_view(script):
    import os
    from pymol import cmd

    paths = [os.path.join(folder, {name}) for folder in (os.path.dirname(script), {folder})]
    onion = cmd.get_unused_name("onion", alwaysnumber=0)
    with open(next(filter(os.path.exists, paths), paths[-1])) as models:
        cmd.set("retain_order", 1)
        cmd.set("connect_mode", 1)
        # Only a discrete object has B-factors of its own in each frame.
        cmd.load_raw(models.read(), "pdb", onion, discrete=1)
    cmd.hide("everything", onion)
    cmd.set("sphere_scale", 0.6, onion)
    for label, name, color in {colors}:
        atoms = "%s and b > %.1f and b < %.1f" % (onion, label - 0.5, label + 0.5)
        cmd.set_color(name, color)
        cmd.color(name, atoms)
        if label in {shown}:
            cmd.show("spheres", atoms + " and q > 0")  # a missing atom has no occupancy
    cmd.bg_color("white")
    cmd.zoom(onion, complete=1)

onion_view(globals().get("__script__", ""))
python end
"""


def side_files(scene: Scene, path: Path) -> list[Path]:
    """Return the files that are written beside the script."""
    return [_models_path(path)]


def write(scene: Scene, path: Path) -> None:
    models_path = _models_path(path)
    colors = []
    for label in scene.all_labels:
        rgb = palette.rgb(label).round(4).tolist()
        colors.append((label, label_word(scene, label), rgb))
    script = SCRIPT.format(
        folder=ascii(str(path.absolute().parent)),
        name=ascii(models_path.name),
        colors=colors,
        shown=scene.shown_labels,
    )
    with writing(path) as file:
        file.write(script.encode())
        file.flush()  # so that a full disk shows before the models are replaced
        pdb.write(scene, models_path)


def _models_path(script_path: Path) -> Path:
    """Return the path of the PDB file that the script loads."""
    return script_path.with_name(f"{script_path.name}.pdb")
