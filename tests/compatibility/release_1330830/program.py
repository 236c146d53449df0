"""A user's program, as written for release 1330830. Do not edit it.

`python program.py FOLDER` writes outputs.json and objects.pickle there. Those beside it were
written by that release.
"""

import json
import pickle
import sys
from contextlib import redirect_stdout
from io import StringIO
from pathlib import Path

import sojourn
from sojourn.cli.main import main
from sojourn.compiler import CompiledModel, compile_model
from sojourn.dsl import parse, syntax, unparse
from sojourn.runtime import Result, solve

FILE = Path(__file__).with_name("standby.rel")
COMMANDS = [
    "solve --states",
    "simulate --measure availability --runs 64 --seed 1",
    "curve --times 0,50",
    "check",
    "kernel",
    "formula --measure mtsf",
    "sweep --over r=1,2 --measure mtsf",
    "threshold --measure mtsf --equals 5000 --over r=1..4",
    "sensitivity --measure mtsf",
    "optimize --maximize mtsf --over r=1..4",
]


def output_of(command):
    name, *options = command.split()
    sys.argv = ["sojourn", name, str(FILE), *options, "--format", "json", "-o", str(OUTPUT)]
    with redirect_stdout(StringIO()):
        try:
            main()
        except SystemExit as end:
            assert not end.code, command
    return json.loads(OUTPUT.read_text(encoding="utf-8"))


def objects():
    text = FILE.read_text(encoding="utf-8")
    model, tree = sojourn.loads(text), parse(text)
    compiled = compile_model(parse(unparse(tree)))
    assert isinstance(tree, syntax.File) and isinstance(compiled, CompiledModel)
    assert isinstance(solve(compiled), Result)
    try:
        model.solve("mtfs")
    except sojourn.SojournError as error:
        refusal = error
    return {
        "model": model,
        "changed": model.with_params(r=4),
        "compiled": compiled,
        "result": model.solve(),
        "simulated": model.simulate("availability", runs=64, seed=1),
        "curve": model.curve([0, 1]),
        "check": model.check(),
        "kernel": model.kernel(),
        "formulas": model.formula(["mtsf"]),
        "sweep": model.sweep({"r": [2, 4]}, "mtsf"),
        "threshold": model.threshold("mtsf", 5000, {"r": (1, 4)}),
        "sensitivity": model.sensitivity("mtsf"),
        "optimum": model.optimize(maximize="mtsf", over={"r": (2, 4)}),
        "diagram": model.diagram(),
        "refusal": refusal,
    }


OUTPUT = Path(sys.argv[1], "outputs.json")
OUTPUT.with_name("objects.pickle").write_bytes(pickle.dumps(objects()))
outputs = {command: output_of(command) for command in COMMANDS}
OUTPUT.write_text(json.dumps(outputs) + "\n", encoding="utf-8")
