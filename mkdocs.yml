site_name: oamp
site_description: Recover x from measurements of Ax by Orthogonal AMP, and predict the error
use_directory_urls: false  # so that site/index.html opens without a server
exclude_docs: /site/*.py
hooks: [docs/site/hooks.py]
extra_css: [site/style.css]

nav:  # a page that is not listed is added at the end
  - Start here: index.md
  - tutorial.md
  - gallery.md
  - why.md
  - The solver:
      - solver.md
      - signals.md
      - noise.md
      - models.md
      - scale.md
      - channels.md
      - theory.md
      - benchmarks.md
  - Applications:
      - regression.md
      - classification.md
      - mimo.md
      - estimation.md
      - otfs.md
      - sionna.md
      - imaging.md
      - mri.md
  - Tools:
      - command.md
      - files.md
      - sweeps.md
      - paper.md
  - reference.md
  - development.md

theme:
  name: material
  font: false  # the site loads nothing from elsewhere
  features: [content.code.copy, navigation.sections]
  palette:
    primary: blue grey

validation:
  absolute_links: warn
  anchors: warn
  unrecognized_links: warn

markdown_extensions:
  - attr_list
  - pymdownx.highlight
  - pymdownx.superfences
  - toc:
      permalink: true
      toc_depth: 3
      slugify: !!python/object/apply:pymdownx.slugs.slugify {kwds: {case: lower}}  # as GitHub

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [src]
          options:
            docstring_style: numpy
            docstring_section_style: list
            filters: ["!^_"]
            group_by_category: false
            line_length: 80
            members_order: [__all__, source]
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_labels: false
            show_root_heading: true
            show_signature_annotations: true
            show_source: false
