site_name: cics-gym
site_description: Gymnasium environments for Pandora's box and its generalisations, with exact optima
site_dir: build/site
strict: true
# It adds the README, the API reference and the files that pages link to, and renders the mathematics.
hooks: [scripts/docs/site_hooks.py]
watch: [README.md, cics_gym]

validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: material
  font: false  # so that no page loads anything from another host
  palette: {primary: blue grey, accent: deep orange}
  features: [content.code.copy, navigation.footer, navigation.sections, search.highlight, search.suggest]
extra_css: [site.css]

markdown_extensions:
  - attr_list
  - md_in_html
  - pymdownx.arithmatex: {generic: true}
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: {permalink: true, toc_depth: 3}

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            docstring_section_style: list
            filters: public
            heading_level: 2
            members_order: source
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_root_full_path: false
            show_root_heading: true
            show_source: false

not_in_nav: /environments/*.md
nav:
  - Home: index.md
  - Start:
      - quickstart.md
      - concepts.md
      - gallery.md
      - glossary.md
  - Guides:
      - guides/paper.md
      - guides/own-data.md
      - guides/conjecture.md
      - guides/language-models.md
  - Manual:
      - suites.md
      - environments.md
      - baselines.md
      - large.md
      - replay.md
      - scoring.md
      - training.md
      - benchmark.md
      - formats.md
      - extending.md
  - Figures:
      - results.md
      - performance.md
      - older-recipes.md
      - data.md
  - Reference:
      - API:
          - All names: api.md
      - theory.md
      - upgrading.md
      - architecture.md
