"""The exact MINLP for PySCIPOpt: a target of `relc emit`, as an independent second opinion."""
