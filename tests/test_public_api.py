import inspect
import runpy
from collections import ChainMap
from pathlib import Path

from systems import Moved, half_frozen

import mda_onion
from mda_onion.cli.commands import group
from mda_onion.descriptors.time_soap import SoapDescriptor

API = runpy.run_path(str(Path(__file__).parent.parent / "docs" / "make_api.py"))
NOT_CONSTRUCTED = API["NOT_CONSTRUCTED"]


def signature(function):
    plain = inspect.signature(function)
    bare = [one.replace(annotation=one.empty) for one in plain.parameters.values()]
    return plain.replace(parameters=bare, return_annotation=plain.empty)


def names_and_flags():
    for name in mda_onion.__all__:
        found = getattr(mda_onion, name)
        if inspect.ismodule(found):
            yield from (f"{name}.{one}{signature(getattr(found, one))}" for one in found.__all__)
            continue
        yield name if name in NOT_CONSTRUCTED else f"{name}{signature(found)}"
        # What a public class has from the private base of the SOAP descriptors is its own.
        bases = [one for one in getattr(found, "__mro__", ()) if one in (found, SoapDescriptor)]
        for key, member in ChainMap(*map(vars, bases)).items():
            if not key.startswith("_") and inspect.isfunction(member):
                yield f"{name}.{key}{signature(member)}"
    for name, command in group.commands.items():
        yield from (f"mda-onion {name} {parameter.opts[0]}" for parameter in command.params)


def what_users_are_handed():
    handed = {}

    class Spy(Moved):
        def settle_auto(self, sample):
            handed["Sample"] = sample
            return self

        def compute(self, frame):
            handed["Frame"] = frame
            return super().compute(frame)

    results = mda_onion.OnionAnalysis(half_frozen(), Spy(), scan=[2, 4]).run().results
    signals, clustering = results.signals, results.clustering
    surveyed = mda_onion.SurveyAnalysis(half_frozen(), max_views=1).run().results
    return handed | {
        "SurveyAnalysis.results": surveyed,
        "SurveyAnalysis.results.candidates[n]": surveyed.candidates[0],
        "Portrait": (portrait := results.describe()[1]),
        "Portrait.profile": portrait.profile,
        "Portrait.domains": portrait.domains,
        "View": surveyed.views[0],
        "SignalAnalysis.results": mda_onion.SignalAnalysis(half_frozen(), Moved()).run().results,
        "OnionResults": results,
        "Clustering": clustering,
        "Scan": results.scan,
        "State": results.states[1],
        "Clustering.transitions()": clustering.transitions(),
        "Clustering.residence_times()[label]": clustering.residence_times()[1],
        "Clustering.events()": clustering.events(),
        "Frame.neighbors()": handed["Frame"].neighbors(3),
        "bootstrap()[label]": mda_onion.bootstrap(signals, clustering, n_resamples=2)[1],
        "mean_windows()[label]": mda_onion.mean_windows(signals, clustering)[1],
    }


def attributes():
    for name, one in what_users_are_handed().items():
        # These unpack, so their order is promised too.
        if fields := getattr(one, "_fields", None) or getattr(getattr(one, "dtype", 0), "names", 0):
            yield f"{name} has ({', '.join(fields)})"
            continue
        keys = one.keys() if hasattr(one, "keys") else dir(one)
        plain = (key for key in keys if key[0] != "_" and not inspect.ismethod(getattr(one, key)))
        yield from (f"{name}.{key}" for key in plain)


def test_the_public_names_signatures_attributes_and_flags_are_those_promised():
    promised = Path(__file__).with_name("public_api.txt").read_text().splitlines()
    assert sorted([*names_and_flags(), *attributes()]) == promised
