site_name: vfcortex
site_description: Visual fields measured from fMRI. Research use only.
site_dir: build/manual
use_directory_urls: false
exclude_docs: |
  *.py
  __pycache__/
theme:
  name: readthedocs
  highlightjs: false
validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn
nav:
  - Start: index.md
  - Clinician:
      - reading-the-report.md
      - monitoring.md
  - Imaging scientist:
      - scan-day.md
      - first-study.md
      - norms.md
  - Trial statistician:
      - trials.md
  - Your data:
      - protocols.md
      - inputs.md
      - tables.md
      - other-pipelines.md
      - perimetry.md
      - gaze.md
  - Methods:
      - methods.md
      - quality.md
      - cohorts.md
      - tuning-models.md
      - response-shape.md
      - observer.md
      - simulation.md
      - validation.md
  - Reference:
      - formats.md
      - columns.md
      - api.md
      - clusters.md
      - architecture.md
      - glossary.md
      - references.md
