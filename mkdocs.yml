site_name: jaxsim
site_description: Vectorized microsimulation of people, kin and disease on JAX
strict: true
use_directory_urls: false  # so that the built site also opens from a folder

theme:
  name: readthedocs
  highlightjs: false  # it would load from another host
  navigation_depth: 2
extra_css: [site.css]

hooks: [docs/hooks.py]
exclude_docs: |
  hooks.py
  __pycache__/

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

markdown_extensions:
  - pymdownx.highlight: {noclasses: true}
  - pymdownx.superfences

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_section_style: list
            docstring_options: {warn_missing_types: false, warn_unknown_params: false}
            extensions: ["docs/hooks.py:Docstrings"]
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_labels: false
            show_root_full_path: false
            show_root_heading: true
            show_source: false

nav:
  - Getting started: index.md
  - Coming from:
      - rsocsim: rsocsim.md
      - MicroMoB: micromob.md
      - IMPACTncd: impactncd.md
      - ixa or Starsim: ixa-starsim.md
  - One vocabulary:
      - Tables: tables.md
      - Time: time.md
      - Who and when: who-and-when.md
      - Uncertainty: uncertainty.md
      - Scenarios and scale: scenarios.md
  - Demography:
      - Models: demography.md
      - Kinship: kinship.md
      - Real rates: rates.md
      - SOCSIM files: socsim.md
  - Infection:
      - Epidemics: epidemic.md
      - Programmes, partnerships and sources: epidemic-studies.md
      - Compartments and R0: compartments.md
      - Mosquitoes: mosquito.md
      - Mosquito equations: mosquito-equations.md
      - Malaria and dengue: malaria.md
  - Chronic disease:
      - Models: ncd.md
      - Method: ncd-method.md
  - Across the fields:
      - Health economics: economics.md
      - Three studies: studies.md
      - Plugins: plugins.md
      - Arrays, tables and labels: inputs.md
      - Writing a component: components.md
      - Writing a field: extending.md
  - Running and fitting:
      - Model files: model-files.md
      - Plots: plots.md
      - Compiling: compiling.md
      - Batch runs: batch.md
      - GPUs: gpu.md
      - Calibration: calibration.md
      - Choosing a method: calibration-methods.md
  - The project:
      - Validation: validation.md
      - Performance: performance.md
      - Architecture: architecture.md
      - Contributing: contributing.md
  # docs/hooks.py adds the API reference here.
