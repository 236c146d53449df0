"""A `graphviz.Digraph` that needs no Graphviz on the machine."""

import os
from pathlib import Path
from typing import Any

import graphviz

from sojourn.dsl.diagnostics import SojournError
from sojourn.render.diagram.graphviz_process import run_graphviz
from sojourn.render.files import PathName, write_file


class Diagram(graphviz.Digraph):  # type: ignore[misc]
    """`view` and the display in Jupyter go through `render` and `pipe`."""

    def pipe(
        self,
        format: str | None = None,
        renderer: str | None = None,
        formatter: str | None = None,
        *_: Any,
        engine: str | None = None,
        encoding: str | None = None,
        **__: Any,
    ) -> Any:
        form = ":".join(filter(None, [format or self.format, renderer, formatter]))
        data = run_graphviz(self.source, form, engine or self.engine)
        return data if encoding is None else data.decode(encoding)

    def render(
        self,
        filename: PathName | None = None,
        directory: PathName | None = None,
        view: bool = False,
        cleanup: bool = False,
        format: str | None = None,
        *,
        outfile: PathName | None = None,
        **options: Any,
    ) -> str:
        if outfile is not None:
            outfile = Path(directory or self.directory, outfile)
            format = format or outfile.suffix[1:].lower()
            if filename is None:
                filename, directory = outfile.with_suffix(".gv").name, outfile.parent
        data = self.pipe(format, **options)
        source = self.save(filename, directory=directory)
        path = os.fspath(outfile or f"{source}.{format or self.format}")
        write_file(path, data)
        if cleanup:
            os.remove(source)
        if view:
            graphviz.view(path)
        return path


def drawing_format(path: PathName) -> str:
    form = Path(path).suffix[1:].lower().replace("gv", "dot")
    if form not in ("svg", "png", "pdf", "dot"):
        raise SojournError(f"cannot draw to {path}: end the name in .svg, .png, .pdf or .dot")
    return form
