"""Export the notebooks: the helpers of the simulations to tools/eivomp_dev/, and all others to eivomp/."""

from pathlib import Path

from nbdev.doclinks import nbdev_export
from nbdev.export import nb_export

HELPERS = Path("tools/eivomp_dev")

if __name__ == "__main__":
    nbdev_export(skip_folder_re=r"^[_.]|^devtools$")
    for path in sorted(Path("nbs/library/devtools").glob("*.ipynb")):
        nb_export(path.resolve(), HELPERS.resolve(), name=path.stem)
    (HELPERS / "__init__.py").touch()
