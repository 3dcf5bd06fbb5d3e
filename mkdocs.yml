site_name: jaxsim
site_description: Vectorized microsimulation of people, kin and disease on JAX
strict: true
use_directory_urls: false  # so that the built site also opens from a folder

theme:
  name: readthedocs
  highlightjs: false  # it would load from another host
  navigation_depth: 3
extra_css: [site.css]

hooks: [docs/hooks.py]
exclude_docs: |
  hooks.py
  run_notebooks.py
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
  # docs/hooks.py makes these pages from notebooks/.
  - Tutorials:
      - Basics:
          - tutorials/first_steps.md
          - tutorials/an_epidemic.md
          - tutorials/your_own_data.md
          - tutorials/batch_runs.md
          - tutorials/calibration.md
          - tutorials/writing_a_component.md
      - The fields:
          - tutorials/kinship.md
          - tutorials/orphanhood.md
          - tutorials/mosquito_control.md
          - tutorials/malaria_programmes.md
          - tutorials/chronic_disease_policy.md
          - tutorials/cost_effectiveness.md
      - Across the fields:
          - tutorials/smoking_and_kin.md
          - tutorials/malaria_and_orphanhood.md
          - tutorials/epidemic_and_bereavement.md
  - How-to guides:
      - In every field:
          - Give a table: tables.md
          - Work with dates: time.md
          - Say who and when: who-and-when.md
          - Allow for uncertainty: uncertainty.md
          - Compare scenarios and scale up: scenarios.md
          - Add regions, groups and resources: plugins.md
          - Plot results: plots.md
      - Demography:
          - Build a demographic model: demography.md
          - Simulate a real country: countries.md
          - Measure kin: kinship.md
          - Read and measure rates: rates.md
          - Run SOCSIM files: socsim.md
      - Infection:
          - Model an epidemic: epidemic.md
          - Add programmes and partnerships: epidemic-studies.md
          - Use compartments and R0: compartments.md
          - Model mosquitoes: mosquito.md
          - Model malaria and dengue: malaria.md
      - Chronic disease and economics:
          - Model chronic disease: ncd.md
          - Value costs and health: economics.md
      - Running and fitting:
          - Write a model file: model-files.md
          - Run a batch: batch.md
          - Use a GPU: gpu.md
          - Calibrate a model: calibration.md
          - Choose a fitting method: calibration-methods.md
      - Extending:
          - Join the fields: studies.md
          - Write a component: components.md
          - Write a field: extending.md
      - Coming from:
          - rsocsim: rsocsim.md
          - MicroMoB: micromob.md
          - IMPACTncd: impactncd.md
          - ixa or Starsim: ixa-starsim.md
  # docs/hooks.py adds the pages of docs/reference/, and those of the classes and functions.
  - Reference:
      - Glossary: glossary.md
      - Commands: commands.md
      - Arrays and labels: inputs.md
  - How it works:
      - Architecture: architecture.md
      - Compiling: compiling.md
      - Demographic methods: demography-method.md
      - Mosquito equations: mosquito-equations.md
      - The chronic-disease method: ncd-method.md
      - Validation: validation.md
      - Performance: performance.md
      - Contributing: contributing.md
