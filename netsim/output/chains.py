"""Write an exported chain."""

from pathlib import Path

from scipy import sparse

from analysis.chains.matrix import LabelledChain
from netsim.output import files, tabular


def save_chain(chain: LabelledChain, folder: Path) -> list[str]:
    """Write the three files to a new folder, and return their names."""
    with files.new_folder(folder) as staging:
        sparse.save_npz(staging / "matrix.npz", chain.matrix)
        tabular.write_table(chain.states.assign(start=chain.start), staging / "states.csv")
        (staging / "chain.prism").write_text(chain.prism(), "utf-8")
        return sorted(path.name for path in staging.iterdir())
