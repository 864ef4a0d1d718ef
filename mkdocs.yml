site_name: engkit
site_description: Peripheral-nerve recordings into spikes, stimuli, movements and sources
use_directory_urls: false
theme:
  name: readthedocs
  highlightjs: false
extra_css: [manual.css]
exclude_docs: |
  examples/example_plugin/README.md
  __pycache__/
validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            docstring_style: numpy
            docstring_options: {warn_missing_types: false}
            docstring_section_style: list
            heading_level: 3
            merge_init_into_class: true
            show_source: false
            show_bases: false
            show_root_toc_entry: false
nav:
  - Overview: index.md
  - Tutorial: tutorial.md
  - Jobs:
      - Decode stimuli: cuff.md
      - Sort spikes: sorting.md
      - Judge and curate units: units.md
      - Detect spikes: spike-detection.md
      - Estimate muscle length: muscle-length.md
      - Decode movements: movement.md
      - Separate sources: sources.md
      - Measure evoked responses: evoked.md
  - Working with engkit:
      - Read files: reading.md
      - Health and interference: health.md
      - Filters, features and smoothers: stages.md
      - Jobs, reports and plots: reports.md
      - Save and apply models: models.md
      - Later days: later-days.md
      - With scikit-learn and MNE: scikit-learn.md
      - Search without code: searching.md
      - Live use and long recordings: live.md
      - A live amplifier: amplifier.md
      - Many cores and machines: clusters.md
      - Write a plugin: plugins.md
      - Pitfalls: pitfalls.md
  - Results:
      - Cuff decoding: results/cuff.md
      - Interference: results/interference.md
      - Damage and later days: results/later-days.md
      - Spike sorting: results/sorting.md
      - Judging units: results/units.md
      - The published sorter: results/spikes-paper.md
      - Movements: results/movement.md
      - Sources: results/sources.md
      - Evoked responses: results/evoked.md
      - Searches: results/search.md
      - Speed and memory: results/speed.md
      - A live amplifier: results/live.md
      - Reading: results/reading.md
  - Reference:
      - The papers' methods: methods.md
      - Limits: limits.md
      - Architecture: architecture.md
      - Contributing: contributing.md
      - API: api.md
