site_name: streamscore
site_description: Real-time sleep staging and anesthesia depth from one EEG lead
copyright: MIT licence. streamscore is not a medical device.
# The site also opens from a disk, and loads no font from the internet.
use_directory_urls: false
theme:
  name: material
  font: false
  features: [content.code.copy, navigation.sections, navigation.footer]
hooks: [docs/_cards.py]
exclude_docs: |
  *.py
  __pycache__/
validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn
markdown_extensions:
  - pymdownx.superfences
  - toc: {permalink: true}
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_style: numpy
            heading_level: 3
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_root_heading: true
            show_source: false

nav:
  - Start: index.md
  - Guides:
      - guides/home.md
      - guides/ward.md
      - guides/anesthesia.md
      - guides/notebook.md
      - guides/own-model.md
      - guides/cues.md
      - guides/build-on.md
      - guides/updating.md
      - guides/troubleshooting.md
  - Reference:
      - Live:
          - reference/live.md
          - reference/devices.md
          - reference/lsl.md
          - reference/quality.md
          - reference/page.md
          - reference/http.md
          - reference/nights.md
          - reference/alarm.md
          - reference/alerts.md
          - reference/anesthesia.md
          - reference/waves.md
          - reference/ward.md
          - reference/mqtt.md
          - reference/home-assistant.md
          - reference/recordings.md
      - Files:
          - reference/files.md
          - reference/labels.md
          - reference/report.md
          - reference/export.md
          - reference/review.md
          - reference/archives.md
          - reference/training.md
          - reference/features.md
      - reference/python.md
      - reference/own-code.md
  - How it works:
      - how-it-works/accuracy.md
      - how-it-works/performance.md
      - how-it-works/methods.md
      - how-it-works/data.md
      - how-it-works/architecture.md
      - Model cards:
          - models/sleep-v3.md
          - models/depth-v3.md
          - models/methods.md
          - models/sleep-v2.md
          - models/depth-v2.md
          - models/sleep-v1.md
          - models/depth-v1.md
