"""Let templates follow slow changes in their units' waveforms."""

import numpy as np

_MEMORY = 60  # spikes over which a template is averaged


def follow(templates: np.ndarray, labels: np.ndarray, waves: np.ndarray) -> None:
    """Move ``templates``, in place, towards the cleaned ``waves`` of their latest spikes."""
    for label, wave in zip(labels, waves, strict=True):
        template = templates[label]
        step = wave - template
        # An artefact or a mistaken spike would drag the template away.
        if step @ step < 2 * len(step) + 0.15 * (template @ template):
            template += step / _MEMORY
