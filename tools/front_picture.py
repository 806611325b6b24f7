"""Copy the front page's figure to the file that the README shows."""

import base64
from pathlib import Path

import nbformat

NBS = Path(__file__).parents[1] / "nbs"
outputs = [
    output for cell in nbformat.read(NBS / "index.ipynb", 4).cells for output in cell.get("outputs", [])
]
figure = next(output.data["image/png"] for output in outputs if "image/png" in output.get("data", {}))
(NBS / "front.png").write_bytes(base64.b64decode(figure))
