"""Storm and PyDTMC on an exported chain. Runs in the peers' own environment.

Usage: checkers.py storm FOLDER PROPERTY, or checkers.py pydtmc FOLDER.
Prints the seconds, the value and the number of states.
"""

import csv
import sys
import time


def storm(folder: str, formula: str) -> tuple[float, float, int]:
    import stormpy

    began = time.perf_counter()
    program = stormpy.parse_prism_program(f"{folder}/chain.prism")
    properties = stormpy.parse_properties(formula, program)
    model = stormpy.build_model(program, properties)
    value = stormpy.model_checking(model, properties[0]).get_value(model.initial_states[0])
    return time.perf_counter() - began, float(value), model.nr_states


def pydtmc(folder: str) -> tuple[float, float, int]:
    from pydtmc import MarkovChain
    from scipy import sparse

    with open(f"{folder}/states.csv") as file:
        start = [float(row["start"]) for row in csv.DictReader(file)]
    matrix = sparse.load_npz(f"{folder}/matrix.npz").toarray()
    began = time.perf_counter()
    empty = MarkovChain(matrix).absorption_probabilities()[0]
    return time.perf_counter() - began, float(empty @ start[:-2]), len(start)


if __name__ == "__main__":
    tool, folder, *formula = sys.argv[1:]
    print(*(pydtmc(folder) if tool == "pydtmc" else storm(folder, formula[0])))
