# `make hooks` installs these. They run the linters in .venv, which the extra "lint" of
# pyproject.toml pins, so they agree with `make lint`.
repos:
  - repo: local
    hooks:
      - id: ruff-check
        name: ruff check
        entry: .venv/bin/ruff check --force-exclude
        language: system
        types_or: [python, pyi]
      - id: ruff-format
        name: ruff format
        entry: .venv/bin/ruff format --force-exclude
        language: system
        types_or: [python, pyi]
      - id: cython-lint
        name: cython-lint
        entry: env PATH=.venv/bin cython-lint # it looks for pycodestyle there
        language: system
        files: \.(pyx|pxd|pxi)$
      - id: mypy
        name: mypy
        entry: .venv/bin/mypy
        language: system
        files: ^randproj/.*\.pyi?$
        pass_filenames: false
      - id: clang-format
        name: clang-format
        entry: .venv/bin/clang-format -i
        language: system
        files: \.[ch]$
