"""The call of Graphviz. It is also a script, so it imports nothing of Sojourn."""

import sys


def drawn(sources: bytes, form: str, engine: str) -> bytes:
    """A zero byte parts the graphs, and their drawings."""
    import pygraphviz

    drawings = []
    for source in sources.decode().split("\0"):
        graph = pygraphviz.AGraph(string=source)
        if form == "png" and not graph.graph_attr.get("dpi"):
            graph.graph_attr["dpi"] = "200"
        drawings.append(graph.draw(format=form, prog=engine))
    return b"\0".join(drawings)


if __name__ == "__main__":
    sys.path.append(sys.argv[1])
    sys.stdout.buffer.write(drawn(sys.stdin.buffer.read(), *sys.argv[2:]))
