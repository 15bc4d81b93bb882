"""Scores the detections in a JSON file with OpenMMLab's VOC metric, and prints each class's AP."""

import json
import sys
from pathlib import Path
from unittest.mock import MagicMock

import numpy as np

# mmeval imports these for its other metrics. They would be a large download.
for unused in [
    "cv2", "plum", "rich.console", "rich.table", "scipy", "scipy.ndimage", "scipy.special", "yaml",
]:
    sys.modules[unused] = MagicMock()

from mmeval import VOCMeanAP


def columns(rows: list[list[float]]) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Splits rows of class, score or difficulty, and four corners."""
    table = np.array(rows, dtype=np.float64).reshape(-1, 6)
    return table[:, 0].astype(int), table[:, 1], table[:, 2:]


def score(images: list[dict[str, list[list[float]]]], classes: int, mode: str) -> dict[str, object]:
    metric = VOCMeanAP(num_classes=classes, eval_mode=mode, nproc=1, classwise=True)
    for image in images:
        found, scores, places = columns(image["detections"])
        labels, difficult, boxes = columns(image["truths"])
        hard = difficult > 0
        truth = {
            "bboxes": boxes[~hard],
            "labels": labels[~hard],
            "bboxes_ignore": boxes[hard],
            "labels_ignore": labels[hard],
        }
        metric.add([{"bboxes": places, "scores": scores, "labels": found}], [truth])
    result = metric.compute()
    return {"mean": result["mAP"], "classes": [one["ap"].item() for one in result["classwise_result"]]}


if __name__ == "__main__":
    task = json.loads(Path(sys.argv[1]).read_text())
    modes = ("11points", "area")
    print(json.dumps({mode: score(task["images"], task["classes"], mode) for mode in modes}))
