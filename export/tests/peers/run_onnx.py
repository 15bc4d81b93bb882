"""Checks and runs each ONNX file in a folder, and prints JSON by the file's stem.

The folder's file `images` holds raw pixels, one image after another.
"""

import json
import sys
from pathlib import Path

import numpy
import onnx
import onnxruntime


def run(model: Path, images: Path) -> dict[str, object]:
    onnx.checker.check_model(model, full_check=True)
    options = onnxruntime.SessionOptions()
    options.intra_op_num_threads = 1
    # Without this, an x86 processor that lacks VNNI saturates its 16-bit sums.
    options.add_session_config_entry("session.x64quantprecision", "1")
    session = onnxruntime.InferenceSession(model, options)
    pixels = numpy.fromfile(images, numpy.uint8).reshape(-1, *session.get_inputs()[0].shape[1:])
    outputs = session.run(None, {"image": pixels})
    return {
        "outputs": numpy.hstack([output.reshape(len(pixels), -1) for output in outputs]).tolist(),
        "metadata": session.get_modelmeta().custom_metadata_map,
    }


if __name__ == "__main__":
    folder = Path(sys.argv[1])
    results = {model.stem: run(model, folder / "images") for model in folder.glob("*.onnx")}
    json.dump(results, sys.stdout)
