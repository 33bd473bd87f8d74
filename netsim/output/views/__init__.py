"""Each kind of result has a module here, named after it, with a function `view`."""

import importlib

from netsim.output.views.view import View
from netsim.results import Result


def view_of(result: Result) -> View:
    view: View = importlib.import_module(f"{__name__}.{result.kind}").view(result)
    return view
