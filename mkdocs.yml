# The manual as a site, which scripts/manual builds. Its pages ask nothing of another host.
site_name: veplab
site_dir: build/manual
strict: true
use_directory_urls: false
hooks: [scripts/manual_reference.py]
theme:
  name: material
  font: false
  features: [navigation.sections, content.code.copy]
extra:
  generator: false
extra_css: [site.css]
markdown_extensions:
  - pymdownx.superfences
  - toc: {permalink: true}
validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn

nav:
  - Start: index.md
  - installing.md
  - Tutorials:
      - first-vep.md
      - your-files.md
      - lab-day.md
      - study.md
      - your-board.md
  - Tasks:
      - Record:
          - recording.md
          - amplifiers.md
          - stimulus.md
          - timing.md
          - exam.md
          - presets.md
          - thresholds.md
          - multifocal.md
          - page.md
      - Analyse:
          - statistics.md
          - localising.md
          - anatomy.md
          - python.md
      - Build a board:
          - firmware.md
          - hardware-tests.md
          - simulator.md
  - Reference:
      - commands.md
      - api.md
      - settings.md
      - formats.md
      - results.md
      - measurement.md
      - delay.md
      - wire.md
      - accuracy.md
      - performance.md
      - architecture.md
      - changelog.md
