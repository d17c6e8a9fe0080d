"""The entry point of the `relc` command."""

from __future__ import annotations

import gc
import io
import os
import sys
from collections.abc import Sequence

from relc.ir.source import RelError


def main(arguments: Sequence[str] | None = None) -> int:
    # The matrices here are small: starting BLAS threads costs more than they give.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # By default the cycle collector would scan a large model again and again, which doubles the time.
    gc.set_threshold(200_000)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    try:
        from relc.cli.arguments import parse_arguments

        options = parse_arguments(sys.argv[1:] if arguments is None else arguments)
        status: int = options.run(options)
        return status
    except RelError as error:
        print(error, file=sys.stderr)
        return 1
    except MemoryError:
        print("error: this model needs more memory than the machine has free", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        print("interrupted", file=sys.stderr)
        return 130
    finally:
        if arguments is None:
            # The process is about to end: spare it a last scan of everything it has built.
            gc.freeze()
