"""How work runs: settings, the thread pool, the progress bar, Ctrl-C and locks."""
