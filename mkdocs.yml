site_name: lowpowar-jax
site_description: Power-constrained tone mapping for AR glasses, in JAX

nav:
  - Home: index.md
  - Tutorial: tutorial.md
  - Guides:
      - Map images: command.md
      - Map video: video.md
      - Send a page to glasses: glasses.md
      - Measure your display: displays.md
      - Choose the power: power.md
      - Put it in a compositor: kit.md
      - The kit's own guide: source/lowpowar_jax/_src/kit/assets/README.md.md
      - Export to ONNX or StableHLO: export.md
      - Generate teacher sets: teacher_sets.md
      - Use a cluster: accelerators.md
      - Train a student: training.md
      - Compare your own method: experiments.md
      - Try an idea of your own: research.md
      - Run a study: study.md
  - Notebooks:
      - Quick start: source/notebooks/1_quick_start.ipynb.md
      - Inside the method: source/notebooks/2_inside_the_method.ipynb.md
      - Batch and distil: source/notebooks/3_batch_and_distil.ipynb.md
      - Foveated tone mapping: source/notebooks/4_foveated_tone_mapping.ipynb.md
  - Explanation:
      - The method: method.md
      - The paper in one file: source/examples/paper_in_one_file.py.md
      - Kinds of panel: panels.md
      - ColorVideoVDP: cvvdp.md
      - Baselines: baselines.md
      - Results: results.md
      - What people see: people.md
      - Model card: model_card.md
      - Benchmarks: benchmarks.md
  - Reference:
      - Glossary: glossary.md
      - Flags: flags.md
      - File formats: files.md
      - Python API: api.md
      - Modules:
          - lowpowar_jax: reference/lowpowar_jax.md
          - bilateral: reference/bilateral.md
          - color: reference/color.md
          - cvvdp: reference/cvvdp.md
          - display: reference/display.md
          - evaluation: reference/evaluation.md
          - operators: reference/operators.md
          - student: reference/student.md
          - teacher: reference/teacher.md
          - teacher_set: reference/teacher_set.md
          - video: reference/video.md
      - Architecture and contributing: architecture.md

exclude_docs: /tools/
not_in_nav: /source/
validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: material
  font: false # The theme's fonts come from the network.
  icon:
    logo: material/glasses
  features: [content.code.copy, navigation.footer, navigation.sections, search.highlight]
  palette:
    - media: "(prefers-color-scheme: light)"
      scheme: default
      primary: blue grey
    - media: "(prefers-color-scheme: dark)"
      scheme: slate
      primary: blue grey
extra_css: [site.css]

hooks:
  - docs/tools/reference.py
  - docs/tools/links.py
  - docs/tools/equations.py
  - docs/tools/search.py

plugins:
  - search:
      # Also split at the marks inside names, so that "color" finds `restore_color`.
      separator: '[\s\-_,:=/()\[\]"`]+|\.(?!\d)'
  - offline
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_options: { returns_multiple_items: false }
            docstring_section_style: list
            extensions: [docs/tools/reference.py:Doctests]
            filters: ["!^_"]
            line_length: 80
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_labels: false
            show_overloads: false
            show_root_toc_entry: false
            show_symbol_type_heading: true

markdown_extensions:
  - pymdownx.arithmatex: { generic: true }
  - pymdownx.highlight: { anchor_linenums: true, pygments_lang_class: true }
  - pymdownx.superfences
  - tables
  - toc: { permalink: true, toc_depth: 3 }
