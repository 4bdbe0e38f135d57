site_name: cclp-spark
use_directory_urls: false  # so that the built site also opens from disk
theme:
  name: readthedocs
  highlightjs: false
hooks:
  - scripts/site_pages.py
validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn
nav:
  - Home: index.md
  - tutorial.md
  - Tasks:
      - report.md
      - serving.md
      - rules.md
      - users.md
      - robots.md
      - operations.md
      - cluster.md
      - graphs.md
      - troubleshooting.md
      - evaluation.md
  - Reference:
      - usage.md
      - inputs.md
      - outputs.md
      - settings.md
  - Background:
      - method.md
      - quality.md
      - performance.md
      - paper.md
  - Development:
      - contributing.md
      - architecture.md
