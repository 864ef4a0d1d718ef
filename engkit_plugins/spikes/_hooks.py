"""The family's hooks."""

from collections.abc import Callable

from engkit import hookimpl
from engkit_plugins import spikes


@hookimpl
def engkit_stages() -> dict[str, type]:
    """Register the stages."""
    return {
        "fibre_sorter": spikes.FibreSorter,
        "kmeans_sorter": spikes.KMeansSorter,
        "length_estimator": spikes.LengthEstimator,
        "matching_sorter": spikes.MatchingSorter,
        "spike_pca": spikes.SpikePCA,
        "spike_wavelets": spikes.SpikeWavelets,
        "template_sorter": spikes.TemplateSorter,
        "threshold_detector": spikes.ThresholdDetector,
        "unit_editor": spikes.UnitEditor,
        "wavelet_detector": spikes.WaveletDetector,
    }


@hookimpl
def engkit_recipes() -> dict[str, Callable[[], object]]:
    """Register the recipes."""
    from engkit_plugins.spikes._recipes import spikes, spikes_paper

    return {"spikes": spikes, "spikes-paper": spikes_paper}


@hookimpl
def engkit_jobs() -> dict[str, type]:
    """Register the jobs."""
    from engkit_plugins.spikes._job import CurateJob, SortJob

    return {"curate": CurateJob, "sort": SortJob}
