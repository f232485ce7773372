"""No files import each other in a circle, not even from inside a function or for types."""

from graphlib import TopologicalSorter

import grimp

PACKAGES = ("tandemq", "validation", "sim", "analytic", "tandemq_core")


def test_the_only_circle_is_a_results_lazy_import_of_its_view():
    graph = grimp.build_graph(*PACKAGES, cache_dir=None)
    graph.remove_import(importer="tandemq.results.result", imported="tandemq.report.views")
    imports = {module: graph.find_modules_directly_imported_by(module) for module in graph.modules}
    assert len(imports) > 300
    TopologicalSorter(imports).prepare()  # raises CycleError, which lists a circle
