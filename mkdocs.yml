site_name: sfm_jit
site_dir: build/manual
use_directory_urls: false  # so that it can be read from the disk
strict: true
theme: readthedocs
nav:
  - Overview: index.md
  - Choosing a method: methods.md
  - Coming from another library: migrating.md
  - Recipes: recipes.md
  - Results: results.md
  - Your own function: own_function.md
  - Plots and other libraries: ecosystem.md
  - Learning: learning.md
  - Volumes larger than memory: dask.md
  - Threads, cache and limits: running.md
  - Performance: performance.md
  - Architecture: architecture.md
  - Glossary: glossary.md
  - API reference: api.md
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_style: numpy
            docstring_options:
              warn_missing_types: false  # the shared keywords are listed by name alone
              warn_unknown_params: false
            filters: ["!^_", "^__call__$"]
            heading_level: 3
            merge_init_into_class: true
            show_bases: false
            show_root_heading: true
            show_source: false
