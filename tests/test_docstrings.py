import doctest
import inspect
import runpy
from pathlib import Path

import pytest
from matplotlib import pyplot
from numpydoc.validate import validate

import mda_onion

API = runpy.run_path(str(Path(__file__).parent.parent / "docs" / "make_api.py"))
LISTED = [name for names in API["PARTS"].values() for name in names]
DOCUMENTED = [*LISTED, *(member for name in LISTED for member in API["members"](name))]
# Our summary starts on the line of the quotes. Not everything needs a second paragraph, a
# "See Also" or an example.
WAIVED = {"GL01", "ES01", "SA01", "EX01"}
MAIN = ["OnionAnalysis", "SignalAnalysis", "open_universe", "LENS", "Descriptor", "cluster"]
MAIN += ["scan_delta_t", "bootstrap", "plots.signals"]


def test_the_api_page_lists_every_public_name_and_is_up_to_date():
    figures = {f"plots.{name}" for name in mda_onion.plots.__all__}
    assert set(LISTED) == set(mda_onion.__all__) - {"plots"} | figures
    assert API["PAGE"].read_text("utf-8") == API["page"](), "Run python docs/make_api.py."


@pytest.mark.parametrize("name", LISTED)
def test_every_public_method_has_a_docstring_or_inherits_one(name):
    found = API["find"](name)
    own = [key for key in vars(found) if key[0] != "_"] if inspect.isclass(found) else []
    methods = [one for one in (getattr(found, key) for key in own) if inspect.isroutine(one)]
    assert all(inspect.getdoc(one) for one in [found, *methods])


@pytest.mark.parametrize("name", DOCUMENTED)
def test_numpydoc_accepts_the_docstring(name):
    # Users do not call these, so their docstrings list attributes in place of parameters.
    waived = WAIVED | {"PR01"} if name in API["NOT_CONSTRUCTED"] else WAIVED
    assert [one for one in validate(f"mda_onion.{name}")["errors"] if one[0] not in waived] == []


def examples(name):
    text = inspect.getdoc(API["find"](name))
    return doctest.DocTestParser().get_doctest(text, {}, name, None, 0)


@pytest.mark.filterwarnings("error::mda_onion.OnionWarning")
@pytest.mark.parametrize(
    "name", [one for one in DOCUMENTED if one in MAIN or examples(one).examples]
)
def test_the_example_gives_what_it_shows(name):
    example = examples(name)
    example.globs["__name__"] = "__main__"
    failed, attempted = doctest.DocTestRunner().run(example)
    pyplot.close("all")
    assert attempted and not failed
